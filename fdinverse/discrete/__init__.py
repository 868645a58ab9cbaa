"""A problem's equation and data on one mesh, which every kind of study starts from."""
