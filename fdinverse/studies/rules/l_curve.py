"""Alpha at the corner of the curve (log misfit, log norm), for unknown noise."""

import numpy as np

from ...errors import InputError, NotConverged, warn
from ...results.findings import CurvePoint, LCurve
from ..trial import Trial, Trials
from .base import Rule

_FACTORS = 10 ** (1 - np.arange(34) / 3)  # of the natural alpha
_MOST_SWEEPS = 4
_CLEAR = 0.1  # radians


class LCurveCorner(Rule):
    """The rule that sweeps alpha on the first mesh, and on each that resolves the corner so far."""

    _sweeps = 0
    _alphas: np.ndarray | None = None

    def choose(self, trials: Trials) -> Trial:
        if self.alpha is None:
            self._sweep(trials)
        trial = trials.assessed(self.alpha)
        if self.shortfall(trial) > 1:
            return trial
        before = self.alpha
        assert before is not None
        sharp = self._sweep(trials)
        assert self.alpha is not None
        if abs(np.log10(self.alpha / before)) < 0.5 or self._sweeps >= _MOST_SWEEPS:
            self.alpha = before
        else:
            trial = trials.assessed(self.alpha)
        if not sharp and self.shortfall(trial) <= 1:
            warn("the L-curve has no clear corner; look at its plot, and give alpha or noise")
        return trial

    def _sweep(self, trials: Trials) -> bool:
        if self._alphas is None:
            self._alphas = trials.discrete.natural_alpha() * _FACTORS
        rows: list[CurvePoint] = []
        for alpha in self._alphas.tolist():
            if trials.discrete.nullspace.demand and alpha > self._alphas[3]:
                continue  # a ball this small cannot balance the flux
            if alpha > trials.discrete.penalty.largest_alpha():
                continue
            try:
                solution = trials.optimum(alpha).solution
            except NotConverged:  # the end of double precision
                break
            if rows and not solution.is_converged:  # a coefficient has run to extremes
                break
            if rows and solution.misfit > 1.001 * rows[-1][1]:  # rounding has taken over
                break
            if solution.source_norm > 0 and solution.misfit > 0:
                rows.append(CurvePoint(alpha, solution.misfit, solution.source_norm))
            if len(rows) > 4 and np.allclose(rows[-1][1:], rows[-4][1:], rtol=1e-3, atol=0):
                break
            if rows and solution.misfit < 1e-5 * rows[0][1]:
                break
        if len(rows) < 3:
            raise InputError("the L-curve is empty: no source improves the fit; check the data")
        self.findings, self._sweeps = (LCurve(tuple(rows)),), self._sweeps + 1
        index, sharp = corner(np.log(np.array(rows)[:, 1:]))
        self.alpha = rows[index][0]
        return sharp


def corner(points: np.ndarray) -> tuple[int, bool]:
    """Return the sharpest point of the first bend in which a curve that runs left turns upwards.

    Also whether it is a clear one. Later bends show the mesh's limits, not the noise.
    """
    # Points pile up where alpha no longer matters, and their curvature is only rounding.
    spacing, kept = 0.005 * np.linalg.norm(np.ptp(points, axis=0)), [0]
    for index, point in enumerate(points):
        if np.linalg.norm(point - points[kept[-1]]) > spacing:
            kept.append(index)
    chords = np.diff(points[kept], axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    turns = np.diff(np.arctan2(chords[:, 1], -chords[:, 0]))
    bends = [run for run in np.split(np.arange(len(turns)), np.flatnonzero(turns < 0)) if len(run)]
    sizes = np.array([np.maximum(turns[run], 0).sum() for run in bends])
    if not bends or sizes.max() < 0.005:
        return kept[-1], False
    first = int(np.argmax(sizes >= min(sizes.max(), _CLEAR)))
    curvatures = (turns / (lengths[1:] + lengths[:-1]))[bends[first]]
    return kept[1 + bends[first][np.argmax(curvatures)]], bool(sizes[first] >= _CLEAR)
