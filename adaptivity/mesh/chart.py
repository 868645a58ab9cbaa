"""The user's coordinates on the Earth, and the flat ones of the mesh."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..errors import warn

DEGREES = "EPSG:4326"
_DISTORTION = 0.01  # of lengths, from which a map's coordinates will not do for the mesh


@dataclass(frozen=True)
class Chart:
    """Two coordinate reference systems, as pyproj reads them. Longitude comes first."""

    user: str
    mesh: str

    @classmethod
    def around(cls, crs: str, centre: np.ndarray) -> "Chart | None":
        """Return a chart in metres east and north of the centre, or the user's if that is true.

        A map is true if it keeps lengths. Coordinates that are not on the Earth get no chart.
        """
        import pyproj  # slow to import

        given = pyproj.CRS(crs)
        if not (given.is_geographic or given.is_projected):
            return None
        ((east, north),) = converted(centre[None], crs, DEGREES)
        if given.is_projected:
            unit = given.axis_info[0].unit_conversion_factor
            ends = converted(centre + np.eye(2) / unit, crs, DEGREES)
            metres = pyproj.Geod(ellps="WGS84").inv([east] * 2, [north] * 2, *ends.T)[2]
            if not np.abs(metres - 1).max() > _DISTORTION:
                return cls(crs, crs)
            warn(
                f"{given.name} stretches lengths here by {1 / metres.mean():.3g}, so the plan is "
                "projected to true metres"
            )
        return cls(crs, f"+proj=tmerc +lon_0={east:.6f} +lat_0={north:.6f} +datum=WGS84 +type=crs")

    @property
    def is_identity(self) -> bool:
        return self.user == self.mesh

    @property
    def in_degrees(self) -> bool:
        import pyproj

        return not self.is_identity and pyproj.CRS(self.user).is_geographic

    @property
    def unit(self) -> str:
        """The name of the mesh's unit of length, such as "metre" or "US survey foot"."""
        import pyproj

        return str(pyproj.CRS(self.mesh).axis_info[0].unit_name)

    def to_mesh(self, points: np.ndarray) -> np.ndarray:
        return converted(points, self.user, self.mesh)

    def to_user(self, points: np.ndarray) -> np.ndarray:
        return converted(points, self.mesh, self.user)

    def system_of(self, points: np.ndarray, bounds: np.ndarray) -> str:
        """Return the coordinate system of points that name none.

        That is the user's, unless another system puts more of them on the mesh.
        """
        low, high = bounds + np.array([[-0.02], [0.02]]) * np.ptp(bounds, axis=0)

        def hits(crs: str) -> int:
            found = converted(points, crs, self.mesh)
            return int(((low <= found) & (found <= high)).all(axis=1).sum())

        if 2 * hits(self.user) > len(points):
            return self.user
        ((east, north),) = converted(bounds.mean(axis=0)[None], self.mesh, DEGREES)
        utm = f"EPSG:{(32601 if north >= 0 else 32701) + int((east + 180) // 6) % 60}"
        if (found := max([self.user, DEGREES, utm], key=hits)) == utm != self.user:
            warn(f"the positions are not in the plan's coordinates; they are read as UTM ({utm})")
        return found


def converted(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Convert points from one coordinate system to another. The coordinates are the last index."""
    if source == target:
        return points
    rows = np.reshape(points, (-1, 2))
    # pyproj takes an array of one number for a number.
    found = _transformer(source, target).transform(*np.vstack([rows, rows[:1]]).T)
    return np.column_stack(found)[: len(rows)].reshape(np.shape(points))


@cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)
