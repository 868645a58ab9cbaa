"""A resistivity survey and its section, as geophysicists read them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from firedrake import Function

from ..geometry.half_space import uniform_transfers
from ..geometry.triangulation import Triangulation
from ..printing import number
from ..statement.survey import RESISTIVITY
from .coefficient import FoundCoefficient, share_in_words
from .data import Columns, ShownSurvey
from .findings import Sections
from .snapshot import Snapshot

OHM_METRES = "Ω\xa0m"
SEEN = 10.0  # the least coverage that counts: a change by a tenth then stands out of the noise
_SECTION = "section.csv"
_MARGIN = 0.1  # of the survey's length: how far the table reaches beyond what the picture shows
_SPECKS = 0.002  # the share of the volume that a range leaves out at each end
_UNDERSTATED = 1.5  # the chi² above which the report doubts the stated errors


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownResistivity(ShownSurvey):
    """A survey of point electrodes. `uniform` is what each row reads at the resistivity 1."""

    kind = RESISTIVITY
    files: ClassVar[tuple[str, ...]] = (*ShownSurvey.files, _SECTION)
    uniform: np.ndarray | None = None
    is_open: np.ndarray | None = None  # whether the electrodes lie in the ground, and not on a body

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        uniform = data.uniform
        if uniform is None:
            uniform = uniform_transfers(data.stations.points, data.rows) * data.strengths
        shown = super().of(data, grid, state, fitted, root)
        return replace(shown, uniform=uniform, is_open=np.array(grid.domain.is_ground))

    def apparent(self, readings: np.ndarray) -> np.ndarray:
        """Return the resistivity of the uniform medium that gives each of these readings."""
        assert self.uniform is not None
        return np.ravel(readings) / np.where(self.uniform != 0, self.uniform, np.nan)

    def tables(self) -> dict[str, Columns]:
        apparent = {
            "apparent": self.apparent(self.data),
            "apparent_fitted": self.apparent(self.fitted),
        }
        return {name: columns | apparent for name, columns in super().tables().items()}

    def fit_sentence(self, unit: str) -> str:
        rows = np.flatnonzero(self.used[:, 0] & (self.data[:, 0] != 0))
        shares = np.abs(self.fitted[rows, 0] / self.data[rows, 0] - 1)
        weighted = np.abs(self.weighted_residuals[rows, 0])
        worst = int(weighted.argmax())
        deviations = "" if self.sigmas is None else f", or {weighted[worst]:.2g} deviations"
        return (
            f" Half of the readings are off by less than {100 * np.median(shares):.2g}%, and the "
            f"worst, {self.name_at(rows[worst], 0)}, by {100 * shares[worst]:.2g}%{deviations}."
        )


@dataclass(frozen=True)
class FoundSection(FoundCoefficient):
    """A conductivity that is told as a resistivity. With a reference, the source is its change."""

    def unseen(self, snapshot: Snapshot) -> np.ndarray:
        return snapshot.support & (snapshot.maps["coverage"].mean(axis=1) < SEEN)

    def seen(self, snapshot: Snapshot) -> np.ndarray:
        """Return the cells near the electrodes in which the data would notice a change."""
        near = snapshot.support & _within(snapshot, 0.0)
        seen = near & ~(self.unseen(snapshot) & bool(shown_survey(snapshot).is_open))
        return seen if seen.any() else near

    def span(self, snapshot: Snapshot) -> str:
        ends = self.range_of(resistivities(snapshot), snapshot)
        low, high = (number(float(f"{x:.3g}")) for x in ends)
        return f"from {low} to {high}\xa0{OHM_METRES}"

    def range_of(self, values: np.ndarray, snapshot: Snapshot) -> np.ndarray:
        """Return the range of the cells that the data see, without specks at the electrodes."""
        seen = self.seen(snapshot)
        sizes = snapshot.patch(snapshot.source, seen).sizes
        return np.quantile(
            values[seen], [_SPECKS, 1 - _SPECKS], weights=sizes, method="inverted_cdf"
        )

    def headline(self, snapshot: Snapshot) -> str:
        return f"the resistivity runs {self.span(snapshot)}"

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        seen, data = self.seen(snapshot), shown_survey(snapshot)
        centres = _centres(snapshot)[seen]

        def extremes(values: np.ndarray) -> str:
            sizes, ends = (
                snapshot.patch(snapshot.source, seen).sizes,
                self.range_of(values, snapshot),
            )
            beyond = values[seen] <= ends[0], values[seen] >= ends[1]
            low, high = (snapshot.place(centres[(sizes * x).argmax()]) for x in beyond)
            return f"It is lowest near {low}, and highest near {high}."

        lines = [f"A resistivity {self.span(snapshot)}. {extremes(resistivities(snapshot))}"]
        if data.before is not None:
            changes = ratios(snapshot)
            low, high = self.range_of(changes, snapshot)
            lines.append(
                f"Its ratio to the reference's runs from {low:.3g} to {high:.3g}. "
                f"{extremes(changes)}"
            )
        if self.on_bounds:
            lines.append(
                f"It sits on its bounds in {share_in_words(self.on_bounds)} of its region."
            )
        if data.is_open:
            depth = data.stations[:, -1].max() - centres[:, -1].min()
            lines.append(
                f"The data see down to about {depth:.2g}{snapshot.length_suffix} beneath the "
                "highest electrode. What the picture fades, the penalty has filled in."
            )
        return lines

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        sections = super().sections(result, snapshot)
        if result.noise and (result.chi2 or 0) > _UNDERSTATED:
            sections["Found"].append(
                f"It leaves errors {result.chi2**0.5:.2g} times as large as those that are stated. "
                "Either they are understated, or the model does not suit the site."
            )
        return sections

    def tables(self, snapshot: Snapshot) -> dict[str, Columns]:
        near, data = _within(snapshot, _MARGIN), shown_survey(snapshot)
        axes = "xyz" if snapshot.mesh.dim == 3 else "xz"
        columns = dict(zip(axes, _centres(snapshot).T, strict=True))
        columns["resistivity"] = resistivities(snapshot)
        columns["coverage"] = snapshot.maps["coverage"].mean(axis=1)
        columns |= {} if data.before is None else {"ratio": ratios(snapshot)}
        return {_SECTION: {name: x[near] for name, x in columns.items()}}


def shown_survey(snapshot: Snapshot) -> ShownResistivity:
    assert isinstance(snapshot.data, ShownResistivity)
    return snapshot.data


def resistivities(snapshot: Snapshot) -> np.ndarray:
    """Return the geometric mean of the resistivity on each cell."""
    return np.exp(-np.log(snapshot.maps["coefficient"]).mean(axis=1))


def ratios(snapshot: Snapshot) -> np.ndarray:
    """Return the resistivity over the reference's on each cell."""
    return np.exp(-snapshot.source.mean(axis=1))


def _centres(snapshot: Snapshot) -> np.ndarray:
    return snapshot.mesh.points[snapshot.mesh.cells].mean(axis=1)


def _within(snapshot: Snapshot, margin: float) -> np.ndarray:
    """Return the cells whose centres lie in the box of the survey, widened by a share of it."""
    (low, high), centres = snapshot.box, _centres(snapshot)
    room = margin * (high - low).max()
    return ((low - room <= centres) & (centres <= high + room)).all(axis=1)
