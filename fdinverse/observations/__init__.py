"""The observation operator C and the data g on one mesh, with a file for each kind of data."""

from . import field, film, image, sensors, survey  # noqa: F401 - each registers with `observe`
