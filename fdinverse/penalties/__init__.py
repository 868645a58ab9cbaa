"""Each penalty on one mesh: its space of unknowns, its value, and the way to minimise with it."""

from . import ball, gaussian, h1, l2, measure, tv  # noqa: F401 - each registers itself
