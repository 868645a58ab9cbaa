"""R(u) = alpha ∫ weight d|u| (the paper's section 5)."""

from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adaptivity.mesh.domain import Selection
from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere, joined, largest, total

from ..discrete.discretisation import Discretisation
from ..discrete.observations import ObservedSensors
from ..discrete.sources.base import Unknowns
from ..enclosures.bound import Bound
from ..errors import InputError, warn
from ..estimators.residual import Residuals
from ..fem.load import Diracs, Load
from ..geometry.points import closest, locate, vertices
from ..geometry.ranges import maxima, positive_integrals
from ..geometry.simplices import Simplices
from ..optimisers.goal import Goal
from ..optimisers.measure import minimise_measure
from ..statement.settings import INTERIOR_POINT, require_positive
from .base import Adjoint, Conjugate, Penalty


class Measure(Penalty):
    """Sparsity, for point and line sources. They are Diracs at the vertices, as a Cofunction.

    Diracs of one sign within `merge_radius` of one another are reported as one source; by
    default that is 2% of the domain's diameter.
    """

    name = "measure"

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        weight: Any = 1,
        merge_radius: float | None = None,
    ) -> None:
        super().__init__(region=region, boundary=boundary, nonnegative=nonnegative, weight=weight)
        if merge_radius:
            require_positive("merge_radius", merge_radius)
        self.merge_radius = merge_radius

    def norm(self, source: Load, weight: Function, support: Simplices) -> float:
        if source.diracs is not None:
            masses = np.abs(source.diracs.weights) * source.diracs.points.values(weight)
            return total(support.comm, masses)
        density = source.densities[0].polynomials
        masses = 2 * positive_integrals(support, density) - support.volumes * density.mean(axis=1)
        return total(support.comm, masses * support.trace(weight).max(axis=1))

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """R*(κŵ) is 0 while κ|ŵ| <= alpha weight.

        Where a varying weight is small, both sides are raised alike: an excess there costs only
        as much as the source's mass can gain from it. This is an estimate.
        """
        support, comm = adjoint.support, adjoint.support.comm
        variation = total(comm, adjoint.source.variation(support.grid))
        typical = total(comm, support.volumes * adjoint.weight.mean(axis=1)) / support.volume
        typical = min(typical, adjoint.norm / variation) if variation else typical
        weight = np.maximum(adjoint.weight, typical / 2)
        raised = alpha * (weight - adjoint.weight)
        peaks = np.max(
            [
                maxima(
                    support,
                    sign * adjoint.polynomials + raised,
                    weight,
                    False,
                    adjoint.depth,
                    alpha,
                )
                for sign in ((1,) if self.nonnegative else (1, -1))
            ],
            axis=0,
        )
        peak, mass = max(largest(comm, peaks), 0.0), adjoint.norm
        error = adjoint.enclosure.maximum(support, 1 / weight.min(axis=1), slack=peak - peaks)
        excess = np.maximum(peaks - alpha, 0) ** 2
        share = mass * max(peak - alpha, 0) / (total(comm, excess) or 1.0)
        limit = alpha / max(peak + error.value, 1e-300 * alpha)
        return Conjugate(
            Bound.sum(comm, support.by_cell(share * excess)), error * mass, limit=limit
        )

    def unknowns(self, discretisation: Discretisation) -> Unknowns:
        return Unknowns.diracs(discretisation.support, discretisation.linear)

    def minimise(
        self, discretisation: Discretisation, alpha: float, goal: Goal
    ) -> tuple[Cofunction, int]:
        if goal.optimiser != INTERIOR_POINT:
            raise InputError(f"the measure penalty has one optimiser, {INTERIOR_POINT!r}")
        forward, price = discretisation.forward, alpha * _vertex_weights(discretisation)
        weights, iterations = minimise_measure(forward, price, self.nonnegative, goal)
        source = self.zero(discretisation)
        source.dat.data_wo[:] = forward.unknowns.expanded(weights)
        return source, iterations

    def natural_alpha(self, discretisation: Discretisation) -> float:
        """A third of the alpha above which the source is 0."""
        pulls = np.abs(discretisation.forward.zero_slope) / _vertex_weights(discretisation)
        return max(largest(discretisation.comm, pulls), 0.0) / 3

    def residual_estimate(self, residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
        """Section 5.2, without the factor 4 that Proposition 5.1 does not have."""
        state, misfit = residuals.state_l2, residuals.misfit
        pairing, error = state * misfit, residuals.adjoint_maximum * residuals.inverse_weight
        peak = residuals.adjoint_peak(signed=not self.nonnegative) + error.value
        kappa = error * (max(1 - alpha / peak, 0) / error.value if error.value else 0.0)
        dual, primal = pairing + kappa * (alpha * residuals.source_norm), state + kappa * misfit
        return dual + primal * misfit, (dual + primal * primal) * 4

    def check(self, discretisation: Discretisation) -> None:
        super().check(discretisation)
        support, observed = discretisation.support, discretisation.observed
        if isinstance(observed, ObservedSensors):
            sensors = observed.sensors
            distances = _distances(sensors.points, support)
            among = distances <= sensors.radius + 1e-9 * _size(support)
            if among.any() and sensors.radius == 0 and support.grid.dim > 1:
                raise InputError(
                    f"{sensors.label(int(among.argmax()))} lies where Diracs may be, and one on "
                    "top of it would fit it for free; give the source a region without sensors, "
                    "or give the sensors a radius to average over"
                )
            overlap = bool(among.any())
        else:
            seen = observed.simplices.by_cell(observed.simplices.volumes) > 0
            inside = support.are_facets or not observed.simplices.are_facets
            overlap = anywhere(support.comm, inside and seen[support.cells].any())
        if not overlap and not support.are_facets and discretisation.weight.is_constant:
            warn(
                "no data lie inside the source's region, so the measure penalty will put every "
                'source on its rim; set weight = "sensitivity" to find deeper ones'
            )

    def zero(self, discretisation: Discretisation) -> Cofunction:
        return Cofunction(discretisation.linear.space.dual(), name="source")

    def load(self, source: Any, support: Simplices) -> Load:
        """For a Cofunction of weights at the vertices, `(points, weights)`, or a density."""
        grid = support.grid
        if isinstance(source, Cofunction):
            if source.ufl_element().degree() != 1 or source.ufl_element().family() != "Lagrange":
                raise InputError("a Cofunction as a source must belong to linear elements")
            weights = source.dat.data_ro
            if anywhere(grid.comm, weights[~support.touched(source.function_space().dual())]):
                raise InputError("the source has a Dirac outside its region")
            points = vertices(grid, source.function_space().dual(), weights != 0)
            return Load(diracs=Diracs(points, source.dat.data_ro_with_halos[points.numbers]))
        if isinstance(source, Function):
            return super().load(source, support)
        try:
            positions, weights = (np.array(part, dtype=float) for part in source)
            positions = positions.reshape(len(weights), grid.dim)
        except (TypeError, ValueError):
            raise InputError(
                "the source must be a Cofunction, a Function or (points, weights)"
            ) from None
        if np.any(_distances(positions, support) > 1e-12 * _size(support)):
            raise InputError("the source has a Dirac outside its region")
        points = locate(grid, positions)
        return Load(diracs=Diracs(points, weights[points.numbers]))

    def require_feasible(self, source: Load, alpha: float) -> None:
        super().require_feasible(source, alpha)
        diracs = source.diracs
        if self.nonnegative and diracs and anywhere(diracs.points.grid.comm, diracs.weights < 0):
            raise InputError("the source must be nonnegative")

    def lagrangian(self, source: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        return np.zeros_like(adjoint)

    def point_sources(self, source: Load, size: float) -> list[tuple[np.ndarray, float]]:
        """Chains of Diracs of one sign, each at its centroid; the heaviest first."""
        assert source.diracs is not None
        points = source.diracs.points
        positions, weights = (
            joined(points.grid.comm, x) for x in (points.positions, source.diracs.weights)
        )
        radius = 0.02 * size if self.merge_radius is None else self.merge_radius
        pairs = point_tree(positions).query_pairs(radius, output_type="ndarray")
        pairs = pairs[np.sign(weights[pairs[:, 0]]) == np.sign(weights[pairs[:, 1]])]
        links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(weights),) * 2)
        groups = connected_components(links, directed=False)[1]
        sums = np.bincount(groups, weights)
        centroids = np.column_stack([np.bincount(groups, weights * x) / sums for x in positions.T])
        return [(centroids[k], float(sums[k])) for k in np.argsort(-np.abs(sums), kind="stable")]


def _vertex_weights(discretisation: Discretisation) -> np.ndarray:
    weight = discretisation.weight.on(discretisation.linear)
    return weight.dat.data_ro[discretisation.forward.unknowns.live]


def _size(support: Simplices) -> float:
    return float(np.ptp(support.grid.domain.bounds, axis=0).max())


def _distances(positions: np.ndarray, support: Simplices) -> np.ndarray:
    """From each position to the support."""
    distances = np.full(len(positions), np.inf)
    if len(support) and len(positions):
        distances = np.linalg.norm(closest(support.corners, positions)[0] - positions, axis=1)
    if not support.are_facets:
        points = locate(support.grid, positions)
        distances[points.numbers[support.mask[points.cells] & (points.outside < 1e-12)]] = 0
    return np.min(support.comm.allgather(distances), axis=0)
