"""Bounds on the error of one cubic solution of the state or the adjoint equation."""
