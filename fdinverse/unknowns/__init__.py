"""The finite element spaces in which an unknown is sought, and its bounds."""
