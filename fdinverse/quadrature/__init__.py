"""Integrals of given functions over simplices, with bounds on their errors."""
