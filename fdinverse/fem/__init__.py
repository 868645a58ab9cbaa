"""Loads, forms and linear solvers."""
