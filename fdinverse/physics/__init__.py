"""The state equation on one mesh, and the solvers for it."""
