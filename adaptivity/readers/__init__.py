"""First meshes, from shapes and from files."""
