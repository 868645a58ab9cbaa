"""A mesh as arrays, with its tags, its geometry and its names."""
