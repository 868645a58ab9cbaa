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
    sigma: Any = None  # the deviation of all readings, or of each

    @property
    def count(self) -> int:
        """Of the readings; 0 for a field."""
        return 0

    @property
    def independent(self) -> float:
        """The noise level's square over its variance along one smooth direction; 0 if unknown."""
        return self.count

    @abstractmethod
    def within(self, domain: Domain) -> "Data":
        """These data, once they are known to suit the domain."""

    @abstractmethod
    def shown(self, grid: Triangulation, root: int | None, degree: int) -> Shown:
        """Values for a picture, and their places: a mask over all ranks' simplices, or points.

        On simplices they are polynomials of the state's degree.
        """

    def name_of(self, reading: int) -> str:
        return str(reading + 1)

    def deviation(self, estimated: float | None) -> float | None:
        """The one sigma of all readings, if they have one."""
        given = self.sigma
        return None if np.ndim(given) else estimated or (given and float(given))

    def details(self, domain: Domain) -> dict[str, Any]:
        """What else a Snapshot keeps of them."""
        return {}

    def noise(self, domain: Domain) -> float | None:
        """The noise level that the data's own deviations imply."""
        return None

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The positions, and the other columns of a file that holds these data."""
        raise InputError("only sensors and data on a grid have a table")
