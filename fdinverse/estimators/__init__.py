"""Bounds and cellwise indicators for the distance to the undiscretised problem."""
