"""Where the source may be, where data are observed, and where a condition holds."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from adaptivity import DomainError, DomainWarning
from adaptivity.mesh.domain import Selection, names_in
from adaptivity.parallel import anywhere, summed

from ..errors import InputError, InputWarning
from ..functions.coefficients import Coefficient
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from .models import ByRegion


@dataclass(frozen=True)
class Place:
    """Regions, or parts of the boundary, or else the whole domain."""

    region: Selection | None = None
    boundary: Selection | None = None

    def __post_init__(self) -> None:
        if self.region is not None and self.boundary is not None:
            raise InputError("give a region or a boundary, not both")

    def on(self, grid: Triangulation) -> Simplices:
        if self.boundary is not None:
            return Simplices(grid, boundary_mask(grid, self.boundary))
        return Simplices(grid, None if self.region is None else region_mask(grid, self.region))


@contextmanager
def as_input() -> Iterator[None]:
    """Pass on what is wrong with a domain as an InputError or an InputWarning."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except DomainError as error:
        raise InputError(str(error)) from None
    for x in caught:
        kind = InputWarning if x.category is DomainWarning else x.category
        warnings.warn_explicit(str(x.message), kind, x.filename, x.lineno)


def region_mask(grid: Triangulation, regions: Selection) -> np.ndarray:
    try:
        mask = grid.domain.cells_in(regions)
    except DomainError as error:
        raise InputError(str(error)) from None
    if not anywhere(grid.comm, mask):
        raise InputError(f"the region {regions!r} is empty")
    return mask


def parts_of(field: ByRegion, simplices: Simplices) -> list[tuple[Coefficient, Simplices]]:
    """Return each function of a table by region, with the simplices on which it holds."""
    grid, choice = simplices.grid, np.zeros(simplices.grid.size, dtype=int)
    masks = [region_mask(grid, region) for region in field.regions]
    for index, mask in enumerate(masks, start=1):
        choice[mask] = index
    sizes = summed(grid.comm, np.array([0, *map(np.count_nonzero, masks)]))
    shown = summed(grid.comm, np.bincount(choice, minlength=len(sizes))) > 0
    for index in (np.flatnonzero(~shown[1:]) + 1).tolist():  # it lies within later regions
        choice[masks[index - 1] & (sizes[choice] > sizes[index])] = index
    choice = choice[:, None] if simplices.are_facets else choice
    places = (Simplices(grid, simplices.mask & (choice == i)) for i in range(len(field.parts)))
    return [(part, at) for part, at in zip(field.parts, places, strict=True) if at.volume]


def boundary_mask(grid: Triangulation, parts: Selection) -> np.ndarray:
    exterior = grid.exterior
    if "all" not in grid.domain.boundaries and "all" in map(str.lower, names_in(parts)):
        return exterior
    try:
        mask = grid.domain.facets_in(parts)
    except DomainError as error:
        raise InputError(f"{error} (and 'all')") from None
    if not anywhere(grid.comm, mask & exterior):
        raise InputError(f"the boundary {parts!r} is empty, or lies inside the domain")
    return mask & exterior


def require_outer_facets(grid: Triangulation, parts: Selection | None) -> None:
    for name in () if parts is None else names_in(parts):
        known = name in grid.domain.boundaries or name.lower() != "all"
        if known and anywhere(grid.comm, grid.domain.facets_in(name) & ~grid.exterior):
            raise InputError(
                f"the boundary {name!r} runs inside the domain, where it would have no effect: "
                "conditions, sources and data apply to outer sides alone; give its outer part a "
                "name of its own"
            )
