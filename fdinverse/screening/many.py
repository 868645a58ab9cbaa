"""Judge each of many readings by a quadratic through its neighbours."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri, stdtrit

from ..fitting.outliers import OUTLYING
from ..statement.deviations import MEDIAN_SIZE
from .samples import Samples

_NEIGHBOURS = {1: 12, 2: 24, 3: 40}  # by the dimension of the set that the readings fill
_CHUNK = 20_000  # readings that are fitted at once
_CHANCE = 1e-3  # that clean data seem to hold a wrong reading
_LEAD = 9.0  # in chi², that a wrong reading needs over a true peak
_APART = 3.5  # spreads from the median of a neighbourhood, beyond which a neighbour is doubted
_WIDER = 3  # times as many neighbours tell a line of errors from the kink of a line source
_ROUNDS = 12  # since a large error hides smaller ones beside it
_MOST_WRONG = 0.2  # of the readings; beyond it, they are not readings of a smooth state at all


def wrong_readings(samples: Samples) -> list[int]:
    """Return the readings that neither the noise nor a true peak explains, the worst first."""
    count = len(samples.values)
    everyone, errors = np.arange(count), np.zeros(count)
    fits = _fitted(samples, samples.values, everyone, errors != 0)
    least = max(samples.least_deviation(samples.values), float(np.median(fits.roughness)))
    for _ in range(_ROUNDS):
        if not (found := fits.stand_out(least, count)).any():
            break
        errors[fits.readings[found]] = fits.errors[found]
        beside = np.unique(samples.tree.query(samples.points[errors != 0], k=fits.size)[1])
        fits = _fitted(samples, samples.values, beside[errors[beside] == 0], errors != 0)
    if not 0 < len(suspects := np.flatnonzero(errors)) <= _MOST_WRONG * count:
        return []
    suspects = suspects[_lead_over_peaks(samples, errors, least) > _LEAD]
    return suspects[np.argsort(-np.abs(errors[suspects]), kind="stable")].tolist()


def _lead_over_peaks(samples: Samples, errors: np.ndarray, least: float) -> np.ndarray:
    """Return by how much of chi² an error fits better than a point source under each suspect.

    No source makes a sharper peak than that, and even its peak lifts the neighbours.
    """
    suspects = np.flatnonzero(errors)
    discrete = samples.discretised(samples.refined_at(suspects, samples.problem.domain), degree=1)
    observed, sources = discrete.observed, errors / samples.scales**2
    load = observed.load(discrete.without_level(sources))
    peaks = observed.apply(discrete.system.response(load)) / samples.scales
    data, peak = (
        _fitted(samples, x, suspects, errors != 0, trim=False) for x in (samples.values, peaks)
    )
    ours, theirs = (np.column_stack([x.residuals, x.scores]) for x in (data, peak))
    gains = (ours * theirs).sum(axis=1) ** 2 / np.maximum((theirs**2).sum(axis=1), 1e-300)
    return (data.scores**2 - gains) / np.maximum(data.roughness, least) ** 2


@dataclass(frozen=True, eq=False)
class _Fits:
    """How each of the `readings` compares with a quadratic through its neighbours, all scaled."""

    readings: np.ndarray
    errors: np.ndarray  # the reading less the quadratic's value
    scores: np.ndarray  # that error, shrunk so that noise gives it the deviation of one reading
    residuals: np.ndarray  # of the neighbours
    freedom: np.ndarray

    @property
    def size(self) -> int:
        return self.residuals.shape[1]

    @property
    def roughness(self) -> np.ndarray:
        """The neighbours' deviation from their quadratic."""
        return np.sqrt((self.residuals**2).sum(axis=1) / self.freedom)

    def stand_out(self, least: float, count: int) -> np.ndarray:
        """Return which readings lie far off, by the noise or by their neighbours' roughness."""
        is_rough = self.freedom * (self.roughness / least) ** 2 > chdtri(self.freedom, 0.01)
        rough_limit = -stdtrit(self.freedom, _CHANCE / count / 2) * self.roughness
        return np.abs(self.scores) > np.maximum(OUTLYING * least, is_rough * rough_limit)


def _fitted(
    samples: Samples, values: np.ndarray, readings: np.ndarray, unfit: np.ndarray, trim: bool = True
) -> _Fits:
    """Fit a quadratic through the neighbours of each reading, leaving out the `unfit` ones.

    `trim` also leaves out those that lie far from the rest. Without it, more neighbours count.
    """
    arms = samples.points - samples.points.mean(axis=0)
    _, extents, axes = np.linalg.svd(arms, full_matrices=False)
    flat = arms @ axes[: max(np.count_nonzero(extents > 1e-9 * extents[0]), 1)].T
    size, parts = _NEIGHBOURS[flat.shape[1]] * (1 if trim else _WIDER), []
    for own in np.array_split(readings, 1 + len(readings) // _CHUNK):
        near = samples.tree.query(samples.points[own], k=size + 1)[1]
        weights = samples.scales[near] * ~unfit[near] * (near != own[:, None])
        known = np.ma.array(values[near], mask=unfit[near])
        middle = np.ma.median(known, axis=1).filled(0.0)
        rises, centre = (known - middle[:, None]).filled(0.0), values[own] - middle
        if trim:
            sizes = np.ma.array(np.abs(rises), mask=unfit[near])
            typical = np.ma.median(sizes, axis=1).filled(0.0) / MEDIAN_SIZE
            limits = _APART * np.maximum(typical, samples.sigma / samples.scales[own])
            weights = weights * (np.abs(rises) <= limits[:, None])
        offsets = flat[near] - flat[own, None]
        parts.append(_quadratics(offsets, rises, weights, centre, samples.scales[own]))
    return _Fits(readings, *map(np.concatenate, zip(*parts, strict=True)))


def _quadratics(
    offsets: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    centre: np.ndarray,
    own: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Fit by weighted least squares, and compare with the `centre`, whose weight is `own`."""
    offsets = offsets / np.maximum(np.abs(offsets).max(axis=(1, 2), keepdims=True), 1e-300)
    terms = np.concatenate([np.ones_like(offsets[:, :, :1]), offsets], axis=2)
    first, second = np.transpose([*combinations_with_replacement(range(terms.shape[2]), 2)])
    design = terms[:, :, first] * terms[:, :, second] * (weights / own[:, None])[:, :, None]
    # The ridge leaves a direction free along which the neighbours do not spread.
    inverse = np.linalg.inv(design.mT @ design + 1e-9 * np.eye(len(first)))
    scaled = values * weights
    coefficients = inverse @ (design.mT @ scaled[:, :, None])
    errors = centre * own - coefficients[:, 0, 0]
    freedom = np.maximum(np.count_nonzero(weights, axis=1) - len(first), 1)
    residuals = scaled - (design @ coefficients)[:, :, 0]
    return errors, errors / np.sqrt(1 + inverse[:, 0, 0]), residuals, freedom
