"""What a run does with a problem: regularise it, fit free points, and answer questions."""
