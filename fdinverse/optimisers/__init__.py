"""Minimisation of the discrete problem on one mesh."""
