"""The equation in time on one mesh: reduced to a few shapes in space, and stepped in time."""
