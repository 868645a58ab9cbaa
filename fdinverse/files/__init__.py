"""Case files and tables in; results and checkpoints out."""
