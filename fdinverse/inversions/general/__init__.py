"""A problem that is solved through its residual alone: a nonlinear one, or the user's own."""
