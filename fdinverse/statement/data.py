"""What all kinds of data have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from adaptivity import Domain

from ..errors import InputError
from ..geometry.triangulation import Triangulation

Shown = tuple[np.ndarray, np.ndarray]


class Data(ABC):
    crs: str | None = None  # the coordinate system that they name

    @abstractmethod
    def within(self, domain: Domain) -> "Data":
        """These data, once they are known to suit the domain."""

    @abstractmethod
    def shown(self, grid: Triangulation, root: int | None, degree: int) -> Shown:
        """Values for a picture, and their places: a mask over all ranks' simplices, or points.

        On simplices they are polynomials of the state's degree.
        """

    def details(self, domain: Domain) -> dict[str, Any]:
        """What else a Snapshot keeps of them."""
        return {}

    def noise(self, domain: Domain) -> float | None:
        """The noise level that the data's own deviations imply."""
        return None

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The positions, and the other columns of a file that holds these data."""
        raise InputError("only sensors and data on a grid have a table")
