"""Mark cells, bisect them, and carry functions to the finer mesh."""
