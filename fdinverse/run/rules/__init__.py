"""The choice of alpha: given, by the discrepancy principle, or at the L-curve's corner."""
