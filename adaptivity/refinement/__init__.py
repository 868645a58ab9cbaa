"""Marking of cells, their refinement, and the transfer of functions to the finer mesh."""
