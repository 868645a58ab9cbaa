"""A film on one mesh. C is that of each of its frames."""

from ..geometry.triangulation import Triangulation
from ..quadrature.projection import Effort
from ..statement.film import Film
from .base import observe
from .image import ImageObservation


@observe.register
def _(film: Film, grid: Triangulation, effort: Effort) -> ImageObservation:
    return ImageObservation(film.last, grid, effort)
