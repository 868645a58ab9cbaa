"""A result's mesh and functions as plain arrays, for files and pictures."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Cofunction, Function
from mpi4py import MPI

from adaptivity import Domain
from adaptivity.errors import format_point
from adaptivity.mesh.chart import Chart
from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.piece import MeshArrays, Piece
from adaptivity.parallel import joined

from ..fem.any_space import degree_of, discontinuous
from ..geometry import bernstein
from ..geometry.internals import as_function, node_points, owned
from ..geometry.patches import Patch
from ..geometry.triangulation import Triangulation, nodal_values, to_bernstein
from ..geometry.views import flat_axes
from ..printing import printable
from ..statement.labels import Labels
from ..statement.problem import Problem
from . import series  # noqa: F401 - it registers the kinds of data in time
from .data import SHOWN, Columns, ShownData
from .timeline import Timeline

DIRACS = -1  # stands in for the degree of a source that is made of Diracs


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A result's mesh, data and functions as arrays.

    A function is held as its Bernstein coefficients on each cell. Up to degree 1 those are its
    values at the corners.
    """

    mesh: MeshArrays
    data: ShownData
    state: np.ndarray
    source: np.ndarray
    source_degree: int
    support: np.ndarray  # a mask over the cells or the facets on which the source may lie
    box: np.ndarray  # the corners of the domain, in the user's coordinates
    chart: Chart | None
    maps: dict[str, np.ndarray]  # further functions, by name
    timeline: Timeline | None = None  # whose functions are arrays too
    labels: Labels = field(default_factory=Labels)
    time_unit: str | None = None
    # Of the user's own equation, the "source", the "state" and a timeline's "states", by cell,
    # component and coefficient. The scalars above are then what is observed, or their lengths.
    components: dict[str, np.ndarray] = field(default_factory=dict)
    tables: Mapping[str, Columns] = field(default_factory=dict)  # by the name of each one's file

    @classmethod
    def of(cls, problem: Problem, functions: "Functions", root: int | None = None) -> "Snapshot":
        """Collect the functions on every rank. With a root, the other ranks get no cells."""
        shown = functions.shown or functions
        domain, crs, source, state = problem.domain, problem.data.crs, shown.source, shown.state
        grid = Triangulation(replace(domain, mesh=state.function_space().mesh()))

        def polynomials(function: Function | Cofunction, least: int = 0) -> np.ndarray:
            if isinstance(function, Cofunction):
                return joined(grid.comm, nodal_values(function), root)
            degree = max(function.ufl_element().degree(), least)
            return joined(grid.comm, grid.polynomials(function, degree), root)

        def whole(function: Function) -> np.ndarray:
            degree = max(degree_of(function.function_space()), 1)
            rows = nodal_values(discontinuous(grid, function, degree))
            rows = rows.reshape(*rows.shape[:2], int(np.prod(function.ufl_shape)))
            return joined(grid.comm, rows.mT @ to_bernstein(grid.space("DG", degree), degree), root)

        own = {"source": functions.source, "state": functions.state} if functions.shown else {}
        components = {name: whole(x) for name, x in own.items() if isinstance(x, Function)}
        if own and functions.timeline:
            components["states"] = np.array([*map(whole, functions.timeline.states)])
        return cls(
            components=components,
            tables=functions.tables,
            mesh=Piece.of(grid.mesh).collected(root),
            data=SHOWN[problem.data.kind].of(problem.data, grid, state, shown.fitted, root),
            state=polynomials(state),
            source=polynomials(source, least=1),
            source_degree=DIRACS
            if isinstance(source, Cofunction)
            else source.ufl_element().degree(),
            support=joined(grid.comm, problem.penalty.place.on(grid).mask, root),
            box=domain.user_box,
            chart=domain.chart or (Chart(crs, crs) if crs and domain.dim == 2 else None),
            maps={name: polynomials(function) for name, function in functions.maps.items()},
            timeline=shown.timeline and shown.timeline.mapped(polynomials, polynomials),
            labels=problem.labels,
            time_unit=problem.time.unit if problem.time else None,
        )

    def functions(self, comm: MPI.Comm) -> "Functions":
        """Return the functions again, on a new distributed mesh."""
        grid = Triangulation(Domain(self.mesh.distribute(comm)))
        stored = self.mesh.points[self.mesh.cells]
        cells = point_tree(stored.mean(axis=1)).query(grid.corners.mean(axis=1))[1]
        matches = np.abs(grid.corners[:, :, None] - stored[cells, None]).sum(axis=3).argmin(axis=2)
        orders, groups = np.unique(matches, axis=0, return_inverse=True)

        def function(family: str, polynomials: np.ndarray, degree: int | None = None) -> Function:
            own = bernstein.degree_of(grid.dim, polynomials)
            space = grid.space(family, degree := own if degree is None else degree)
            nodes = node_points(space) if degree else np.eye(grid.dim + 1)[:1]
            values = np.zeros((grid.size, len(nodes)))
            for group, order in enumerate(orders):  # a cell's corners may have changed places
                basis = bernstein.basis(nodes[:, np.argsort(order)], own)
                values[groups == group] = polynomials[cells[groups == group]] @ basis
            return grid.function(space, values)

        if self.source_degree == DIRACS:
            weights = function("CG", self.source)
            source = as_function(weights.function_space().dual(), owned(weights), "source")
        else:
            source = function("DG", self.source, self.source_degree)
        maps = {name: function("DG", values) for name, values in self.maps.items()}
        families = partial(function, "CG"), partial(function, "DG")
        timeline = self.timeline and self.timeline.mapped(*families)
        shown = Functions(source, function("CG", self.state), self.data.readings, maps, timeline)
        shown = shown._replace(tables=self.tables)
        if not self.components:
            return shown

        def whole(components: np.ndarray) -> Function:
            parts = [function("DG", x) for x in components.swapaxes(0, 1)]
            degree = parts[0].ufl_element().degree()
            return discontinuous(grid, ufl.as_vector(parts), degree) if parts[1:] else parts[0]

        own = self.components
        source = whole(own["source"]) if "source" in own else source
        timeline = timeline and replace(timeline, states=[*map(whole, own["states"])])
        return shown._replace(source=source, state=whole(own["state"]), timeline=timeline)

    @property
    def has_vector_source(self) -> bool:
        return "source" in self.components and self.components["source"].shape[1] > 1

    @property
    def degree(self) -> int:
        """The degree of the state."""
        return bernstein.degree_of(self.mesh.dim, self.state)

    def patch(self, values: np.ndarray, mask: np.ndarray | None = None) -> Patch:
        return Patch.on(self.mesh, values, mask)

    @cached_property
    def source_patch(self) -> Patch:
        """The source on its support, or else the Diracs that are not 0."""
        if self.source_degree != DIRACS:
            return self.patch(self.source, self.support)
        weights = np.zeros(len(self.mesh.points))
        weights[self.mesh.cells] = self.source
        return Patch(self.mesh.points[weights != 0, None], weights[weights != 0, None])

    @property
    def source_total(self) -> float:
        """The source's integral, or 0 if it balances up to rounding."""
        masses = self.source_patch.sizes * self.source_patch.values.mean(axis=1)
        return float(masses.sum()) if abs(masses.sum()) > 1e-9 * np.abs(masses).sum() else 0.0

    @property
    def source_axes(self) -> list[int] | None:
        """The two axes of the flat side of a 3D domain on which the source lies, if it does."""
        on_side = self.mesh.dim == 3 and self.support.ndim == 2
        return flat_axes(self.patch(self.state, self.support).corners) if on_side else None

    def to_user(self, points: np.ndarray) -> np.ndarray:
        return points if self.chart is None else self.chart.to_user(points)

    def place(self, point: np.ndarray) -> str:
        """Spell a user's point to a ten-thousandth of the domain, with spaces that do not break."""
        digits = int(np.ceil(4 - np.log10(np.ptp(self.box, axis=0).max())))
        return format_point(np.round(point, digits) + 0.0).replace(" ", "\xa0") + self.length_suffix

    def place_of_largest(self, patch: Patch) -> str:
        """Spell the corner at which a tiled patch is largest in size."""
        largest = np.unravel_index(np.abs(patch.values).argmax(), patch.values.shape)
        return self.place(self.to_user(patch.corners[largest]))

    @property
    def length_suffix(self) -> str:
        """The unit that follows a position, unless that is in degrees."""
        return "" if self.chart and self.chart.in_degrees else self.labels.suffix("length")

    def moment(self, time: float) -> str:
        """Spell a time with its unit."""
        return f"{time:.4g}" + f"\xa0{printable(self.time_unit or '')}" * bool(self.time_unit)


class Functions(NamedTuple):
    """The functions of a result on their distributed mesh, and the readings that they give."""

    source: Function | Cofunction
    state: Function
    fitted: np.ndarray | None = None
    maps: Mapping[str, Function] = {}
    timeline: Timeline | None = None
    shown: Any = None  # scalar `Functions` for pictures, if these are not continuous scalars
    tables: Mapping[str, Columns] = {}  # which every rank holds whole
