"""Piecewise polynomials, loads and linear solvers on a Firedrake mesh."""
