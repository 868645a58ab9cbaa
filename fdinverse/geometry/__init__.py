"""A mesh's cells, facets and points as arrays, and polynomials on them."""
