"""The kinds of discrete source, one in each file."""
