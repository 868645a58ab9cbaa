"""Any equation that is given as a `PDE`: its residual, its derivatives and its solvers."""
