"""A problem on one mesh: A, B, C and g."""
