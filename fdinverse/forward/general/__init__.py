"""The forward map of any `PDE`, steady or in time, with the equation solved or not."""
