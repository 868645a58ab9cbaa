"""How electrodes are spread: along a line, in boreholes, over an area, or round a body."""

from dataclasses import dataclass

import numpy as np

from adaptivity.readers.terrain import spacings, stand_above

from ...errors import InputError
from .tables import Table

_STRAIGHT = 0.05  # of its length: how far a line may stray to the side
_STEEPEST, _HIGHEST = 1.0, 1e4  # beyond this slope or value, y is a northing and no height
_FEWEST_ON_RING, _WIDEST_GAP = 6, 3.0  # the second in spacings
_LEAST_ROUNDNESS = 0.3  # a ring's area over that of the circle with its perimeter


@dataclass(frozen=True)
class Spread:
    """The way from a file's x, y and z to a domain's coordinates, which are `dim` in number.

    If the electrodes `are_points`, a line may run in any direction across the map.
    """

    dim: int
    are_points: bool = False

    @classmethod
    def in_ground(cls, places: Table) -> "Spread":
        """Return the spread in the ground: 2D if the electrodes lie in one upright plane."""
        x, y, z = (points := coordinates(places)).T
        if not _has_plan(points):  # stacked in y, they are boreholes beneath 0, or else an area
            is_area = (stand_above(points[:, :2]).any() and y.max() > 0) or is_ring(places)
            return cls(3 if is_area and not np.ptp(z) else 2, True)
        along, aside = _on_line(points[:, :2])
        steps = [np.abs(np.subtract.outer(own, own)) for own in (along, aside)]
        is_single = (steps[1] <= steps[0] + 0.1 * np.median(spacings(points))).all()
        return cls(2 if is_single and np.ptp(aside) <= _STRAIGHT * np.ptp(along) else 3, True)

    def stations(self, places: Table) -> Table:
        """Return the table with the domain's coordinates as its x, y and z."""
        points = self.converted(coordinates(places), places)
        others = {key: x for key, x in places.columns.items() if key not in "xyz"}
        columns = dict(zip("xyz", points.T, strict=False)) | others
        return Table(
            places.path, columns, places.lines, places.headings, places.units, labels=places.labels
        )

    def converted(self, points: np.ndarray, places: Table) -> np.ndarray:
        """Convert any rows of x, y and z as the electrodes are. A profile's height is y or z."""
        own = coordinates(places)
        _, y, z = own.T
        if self.dim == 3:
            return points
        if self.are_points and _has_plan(own) and not is_ring(places):
            return np.column_stack([_on_line(own[:, :2], points[:, :2])[0], points[:, 2]])
        if np.count_nonzero([np.ptp(y), np.ptp(z)]) >= self.dim:
            raise InputError(
                f"{places.path}: the electrodes need more dimensions than the domain's {self.dim}"
            )
        is_upright = np.ptp(z) or not (np.ptp(y) or y.any())
        return points[:, [0, 2 if is_upright else 1][: self.dim]]


def coordinates(places: Table) -> np.ndarray:
    points = np.column_stack([places.columns.get(axis, 0.0 * places.lines) for axis in "xyz"])
    for row in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise InputError(f"{places.row(row)}: the electrode's position is missing")
    if len(np.unique(points, axis=0)) < 2:
        raise InputError(f"{places.path}: all its electrodes lie at one place")
    return points


def is_ring(places: Table) -> bool:
    """Return whether the electrodes go round a body: in a plane, and evenly in a closed loop."""
    points = coordinates(places)
    if len(points) < _FEWEST_ON_RING or np.count_nonzero(np.ptp(points, axis=0)) != 2:
        return False
    flat = points[:, np.ptp(points, axis=0) > 0]
    loop = flat[around(flat)] - flat.mean(axis=0)
    steps = np.roll(loop, -1, axis=0) - loop
    gaps, area = (
        np.linalg.norm(steps, axis=1),
        abs(loop[:, 0] @ steps[:, 1] - loop[:, 1] @ steps[:, 0]) / 2,
    )
    is_even = gaps.max() <= _WIDEST_GAP * np.median(gaps) and np.median(gaps) < 2 * np.median(
        spacings(flat)
    )
    in_two_rows = min(len(np.unique(x)) for x in flat.T) <= 2  # such as two boreholes
    return bool(
        is_even and not in_two_rows and 4 * np.pi * area > _LEAST_ROUNDNESS * gaps.sum() ** 2
    )


def around(points: np.ndarray) -> np.ndarray:
    """Return the order of points along their loop: their own, or by angle if that is shorter."""
    arms = points - points.mean(axis=0)
    orders = np.arange(len(points)), np.arctan2(arms[:, 1], arms[:, 0]).argsort()
    return min(orders, key=lambda x: np.linalg.norm(arms[x] - arms[np.roll(x, 1)], axis=1).sum())


def _has_plan(points: np.ndarray) -> bool:
    """Return whether y is a position on the map that varies, and no height."""
    x, y, z = points.T
    is_steep = np.ptp(y) > _STEEPEST * np.ptp(x) and y.max() > 0
    return bool(np.ptp(y) and (z.any() or is_steep or np.abs(y).max() > _HIGHEST))


def _on_line(plan: np.ndarray, points: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances along the electrodes' best line, from the first one, and aside."""
    axes = np.linalg.svd(plan - plan.mean(axis=0), full_matrices=False)[2]
    axes *= np.sign((plan.mean(axis=0) - plan[0]) @ axes[0]) or 1.0
    along, aside = axes @ ((plan if points is None else points) - plan[0]).T
    return along, aside
