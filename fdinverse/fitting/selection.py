"""How many sources the data need: add the most promising one, and drop those that are idle."""

from functools import cached_property

import numpy as np

from ..discrete.discretisation import Discretisation
from ..statement.dipoles import MOST_DIPOLES, Dipoles
from .fit import Fit, Fitter
from .outliers import outlying

MOST_POINTS = 20
_SAMPLES = {True: 1_500, False: 60}  # of the region, with and without the readings' fields
_APART = 0.2  # extents of the region, between the starts for a new source
_SURELY_NEEDED = 3.0  # times the misfit or the noise: a dearer loss of a source is not tried


class SourceSelection:
    """The search for the sources. A new one may start at the `hints`, or anywhere in the region."""

    def __init__(self, fitter: Fitter, hints: np.ndarray) -> None:
        self._fitter, self._hints = fitter, hints
        self._responses, self._noise = fitter.responses, fitter.noise
        # A measure's optimum has searched already; dipoles have only this search.
        self._starts, self._patience = (3, 1) if fitter.responses.loads.are_dipoles else (1, 0)
        self.most = most_sources(fitter.responses.discrete)

    def fewest(self, fit: Fit) -> Fit:
        """Return the fewest sources that explain the data, or else all that lower the
        misfit clearly.
        """
        kept, idle = fit, 0
        for _ in range(self.most):
            if self._explains(fit) or len(fit) >= self.most or idle > self._patience:
                break
            fit, smaller = self._added(fit), fit
            idle = 0 if self._needs(fit, smaller) else idle + 1
            kept = fit if not idle or self._explains(fit) else kept
        return self.pruned(kept)

    def pruned(self, fit: Fit) -> Fit:
        while len(fit) > self._fitter.fewest:
            smaller = self._dropped(fit, _SURELY_NEEDED * max(fit.misfit, self._noise.size))
            # A source that its own error swallows is one of a pair that cancel, and no finding.
            is_swallowed = len(fit) > 1 and (
                self._losses(fit).min() < self._noise.deviation(fit.misfit, fit.unknowns) ** 2
            )
            if smaller is None or (self._needs(fit, smaller) and not is_swallowed):
                break
            fit = smaller
        return fit

    def exactly(self, fit: Fit, count: int) -> Fit:
        """Return the best fit with `count` sources.

        A detour over one more can leave a local minimum.
        """
        while len(fit) != count:
            changed = self._added(fit) if len(fit) < count else self._dropped(fit, np.inf)
            assert changed is not None
            fit = changed
        if self._explains(fit) or count >= self.most:
            return fit
        return min(fit, self._dropped(self._added(fit), np.inf) or fit, key=_misfit)

    def _explains(self, fit: Fit) -> bool:
        """Return whether the fit explains the data, but for one bad electrode.

        Several bad electrodes may be the trace of a further dipole.
        """
        misfit = self._trimmed(fit) if len(self._outliers(fit)) == 1 else fit.misfit
        return self._noise.explains(misfit, fit.unknowns)

    def _needs(self, fit: Fit, smaller: Fit) -> bool:
        """Return whether the fit clearly beats a smaller one.

        Bad electrodes count only if they are several, and this fit explains them all.
        """
        whole = self._noise.explains(fit.misfit, fit.unknowns) and len(self._outliers(smaller)) > 1
        ours, theirs = (x.misfit if whole else self._trimmed(x) for x in (fit, smaller))
        return self._noise.needs(
            ours, self._unknowns_beside(fit, smaller), theirs, smaller.unknowns
        )

    def _unknowns_beside(self, fit: Fit, smaller: Fit) -> int:
        """Return how many unknowns a fit counts for, when it is set against a smaller one."""
        return fit.unknowns

    def _outliers(self, fit: Fit) -> list[int]:
        if not (self._responses.loads.are_dipoles and self._noise.of_readings and len(fit)):
            return []
        return outlying(fit.residual, self._noise.size / np.sqrt(self._noise.count))

    def _trimmed(self, fit: Fit) -> float:
        """Return the misfit of a fit without the outliers."""
        rows = self._outliers(fit)
        own, residual = fit.jacobian[:, rows], fit.residual[rows]
        left = np.eye(len(rows)) - own.T @ fit.inverse() @ own
        gain = residual @ np.linalg.lstsq(left, residual)[0] if rows else 0.0
        return float(np.sqrt(max(fit.misfit**2 - gain, 0)))

    def _added(self, fit: Fit) -> Fit:
        places, gains, found = self._scan[0], self._gains(fit), []
        for _ in range(self._starts):
            start = places[gains.argmax()]
            found.append(self._fitter.best(np.vstack([fit.positions, start])))
            apart = np.linalg.norm(places - start, axis=1) > _APART * self._fitter.region.extent
            gains = gains * apart
            if self._explains(found[-1]) or not gains.any():
                break
        return min(found, key=_misfit)

    def _dropped(self, fit: Fit, limit: float) -> Fit | None:
        """Return the best fit with one source less, or None if each loss exceeds the limit."""
        losses = self._losses(fit)
        cheap = (x for x in np.argsort(losses)[: self._starts] if np.sqrt(abs(losses[x])) <= limit)
        fits = (self._fitter.best(np.delete(fit.positions, x, axis=0)) for x in cheap)
        return min(fits, key=_misfit, default=None)

    def _losses(self, fit: Fit) -> np.ndarray:
        """Return each source's squared strength over its variance, for errors of deviation 1."""
        (count, dim), each = fit.positions.shape, fit.strengths.shape[1]
        blocks = fit.inverse().reshape(count, dim + each, count, dim + each)
        blocks = blocks[np.arange(count), dim:, np.arange(count), dim:]
        return np.einsum("si,sij,sj->s", fit.strengths, np.linalg.pinv(blocks), fit.strengths)

    def _gains(self, fit: Fit) -> np.ndarray:
        """Return how much of the residual a source at each place explains, if the others
        may adjust.
        """
        (_, columns, grams), products = self._scan, self._responses.products
        shared = products(columns, fit.jacobian)
        left = grams - shared @ fit.inverse() @ shared.mT
        # Right beside another source, what is left is only the error of the mesh.
        floor = 1e-4 * np.trace(grams, axis1=1, axis2=2)[:, None, None] * np.eye(grams.shape[1])
        pulls = products(columns, fit.residual[None])
        gains = (pulls.mT @ np.linalg.pinv(left + floor, hermitian=True) @ pulls)[:, 0, 0]
        signed = self._responses.discrete.problem.penalty.nonnegative
        return gains * (pulls[:, 0, 0] > 0) if signed else gains

    @cached_property
    def _scan(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places, the data of unit sources there, and the products of each one's components."""
        responses = self._responses
        samples = self._fitter.region.samples(_SAMPLES[responses.discrete.readings is not None])
        places = np.vstack([self._fitter.region.nearest(self._hints), samples])
        columns = responses.rough(places)
        return places, columns, responses.products(columns, columns)


def most_sources(discrete: Discretisation) -> int:
    """Return the most sources that a search tries, which must leave the data some freedom."""
    problem, dim = discrete.problem, discrete.support.dim
    each, most = (
        (2 * dim, MOST_DIPOLES) if isinstance(problem.penalty, Dipoles) else (dim + 1, MOST_POINTS)
    )
    room = (problem.data.independent or np.inf) - discrete.nullspace.dimension - 1
    return int(min(room / each, most))


def _misfit(fit: Fit) -> float:
    return fit.misfit
