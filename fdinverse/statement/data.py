"""What all kinds of data have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from adaptivity import Domain

from ..errors import InputError
from ..printing import listed
from .covariance import Correlation
from .models import Diffusion, Model

Keep = str | Iterable[object]  # the names of readings that are never left out, or "all"
KEEP_ALL = "all"


class Data(ABC):
    """Measurements of the state. `observations` puts each kind on a mesh."""

    kind: str  # names the `ShownData` that shows them
    times: Any = None  # of each reading or frame; None if they are steady, or fill all the time
    are_read = True  # else they only stand for the readings that a design is to choose
    may_fill_time = False  # whether they may stand for all times
    crs: str | None = None  # the coordinate system that they name
    sigma: Any = None  # the deviation of all readings, or of each
    correlation: Correlation | None = None  # of the `whole` data's errors, if they have any
    keep: frozenset[str] = frozenset()
    left_out: tuple[str, ...] = ()  # the names of the readings that `without` has taken out
    used: Any = None  # for sensors and images, whether each of the `whole` counts in the fit
    _whole: Any = None

    @property
    def whole(self) -> Self:
        """All the data that the user gave, including the readings that the fit leaves out."""
        return self if self._whole is None else self._whole

    @property
    def count(self) -> int:
        """The number of readings in the fit, which is 0 for a field."""
        return 0

    @property
    def components(self) -> int:
        """The number of components of what is measured."""
        return 1

    @property
    def parts(self) -> list[Any]:
        """The scalar data of which they consist."""
        return [self]

    @property
    def independent(self) -> float:
        """The number of independent errors that make up the noise level, or 0 if it is unknown.

        The noise along one smooth direction has the variance noise² / independent.
        """
        return self.count

    @abstractmethod
    def within(self, domain: Domain) -> "Data":
        """Return these data, checked against the domain and placed in it."""

    def placed(self, domain: Domain, model: Diffusion | Model) -> tuple["Data", Domain]:
        """Return the data as `within` does, and the domain with a first mesh that suits them."""
        return self.within(domain), domain

    def in_time(self, end: float) -> "Data":
        """Return these data as those of a problem in time, which has this end."""
        return self

    def frozen(self, values: Mapping[str, float]) -> "Data":
        """Return these data with the time fixed, if they are a function of it."""
        return self

    def decorrelated(self, weighted: Any) -> Any:
        """Turn residuals in their own deviations, or columns of them, into independent ones."""
        return weighted if self.correlation is None else self.mixing() @ weighted

    def mixing(self, exponent: float = -0.5) -> csr_array:
        """Return the symmetric matrix with which correlated data are `decorrelated`."""
        raise NotImplementedError

    def with_correlation(self, correlation: Correlation | None) -> Self:
        data = copy(self)
        data.correlation = correlation
        return data

    def name_of(self, reading: int) -> str:
        return str(reading + 1)

    def keeps(self, name: str) -> bool:
        """Return whether the user wants this reading in the fit, whatever the others say."""
        return not self.keep.isdisjoint({name, KEEP_ALL})

    def at_points(self, domain: Domain) -> tuple[np.ndarray, np.ndarray] | None:
        """Return each reading's position in the mesh and its value, or None if there are none."""
        return None

    def without(self, readings: Sequence[int]) -> "Data":
        """Return these data with the given readings left out of the fit."""
        raise NotImplementedError

    def deviation(self, estimated: float | None) -> float | None:
        """Return the deviation that all readings share, or None if they share none."""
        given = self.sigma
        return None if np.ndim(given) else estimated or (given and float(given))

    def noise(self, domain: Domain) -> float | None:
        """Return the noise level that the data's own deviations imply, if they have any."""
        return None

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the positions, and the other columns of a file that holds these data."""
        raise InputError("only sensors and data on a grid have a table")


def checked_times(times: Any, count: int) -> np.ndarray | None:
    """Return a time for each of so many readings or frames, given one for all or one for each."""
    try:
        found = None if times is None else np.broadcast_to(np.array(times, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(f"times must be one number, or {count:,}: one for each") from None
    if found is not None and not np.isfinite(found).all():
        raise InputError("the times must be finite")
    return found


def first_appearances(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct row first appears, and each row's number in that order."""
    _, firsts, numbers = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[numbers]


def names_to_keep(keep: Keep, known: Iterable[str]) -> frozenset[str]:
    """Check that each name belongs to a reading, since a misspelt one would protect nothing."""
    names = frozenset(map(str, [keep] if isinstance(keep, str | int) else keep))
    if names - {KEEP_ALL} and (unknown := names - {KEEP_ALL, *(known := list(known))}):
        raise InputError(
            f"keep names {listed(map(repr, sorted(unknown)), 5)}, but the readings are called "
            f'{listed(map(repr, known), 5)}; give such names, or "{KEEP_ALL}"'
        )
    return names
