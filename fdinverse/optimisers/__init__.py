"""The optimisers: one cone solver for convex problems, and one Gauss-Newton method around it."""
