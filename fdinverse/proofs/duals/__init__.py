"""For each penalty R, a bound on its convex conjugate R*, from which the lower end follows."""
