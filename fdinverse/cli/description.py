"""What `check` tells of a case, so that a user sees how it was understood."""

from collections.abc import Mapping

import numpy as np

from adaptivity import Domain
from adaptivity.errors import format_point
from adaptivity.mesh.chart import Chart
from adaptivity.parallel import anywhere, joined

from ..files.readers.tables import Table
from ..physics.equation import Equation
from ..printing import listed
from ..statement.problem import Problem


def of_domain(domain: Domain) -> list[str]:
    box, chart = domain.user_box, domain.chart
    bounds = np.where(np.abs(box) > 1e-12 * np.ptp(box, axis=0).max(), box, 0.0)
    (low, high), pieces = map(format_point, bounds), domain.pieces[0]
    measure = ("length", "area", "volume")[domain.dim - 1]
    if domain.core is not None:
        kind = f"the {domain.dim}D ground" if domain.is_ground else "a plane without bounds"
        site = f"Domain: {kind}, around the site from {low} to {high}."
        return [
            f"{site} The first mesh has {domain.vertices:,} vertices.",
            f"Regions: {listed(domain.regions) or 'none'}.",
        ]
    return [
        f"Domain: {domain.dim}D, from {low} to {high}, with the {measure} {domain.volume:.6g}, "
        f"in {pieces} piece{'s' * (pieces > 1)}. The first mesh has {domain.vertices:,} vertices.",
        *([] if chart is None else [_of_chart(chart)]),
        f"Regions: {listed(domain.regions) or 'none'}.",
        f"Boundaries: {listed([*domain.boundaries, 'all'])}.",
    ]


def _of_chart(chart: Chart) -> str:
    system = "longitude and latitude" if chart.in_degrees else chart.user[:60]
    return f"Coordinates: {system}" + f"; the unit of length is the {chart.unit}."


def of_time_and_parameters(problem: Problem) -> list[str]:
    lines = []
    if (time := problem.time) is not None:
        unit = f" {time.unit}" if time.unit else ""
        start = "a given state" if getattr(problem.model, "initial", None) else "the steady state"
        lines.append(
            f"Time: from {time.start:g} to {problem.horizon:g}{unit}, starting from {start}."
        )
    if problem.parameters:
        each = (
            f"{x.name} from {x.start:g}, between {x.lower:g} and {x.upper:g}"
            for x in problem.parameters
        )
        lines.append(f"Parameters: {'; '.join(each)}.")
    return lines


def of_table(table: Table) -> str:
    columns = (f"{role} from {repr(x) if x else 'its place'}" for role, x in table.headings.items())
    times = [f"t from {' and '.join(map(repr, table.times))}"] * bool(table.times)
    return f"Columns of {table.path.name}: {listed([*columns, *times])}."


def regions(domain: Domain) -> dict[str, np.ndarray]:
    """Return a mask over all ranks' cells for each region."""
    return {x: joined(domain.mesh.comm, domain.cells_in(x)) for x in _named(domain.regions)}


def sides(equation: Equation) -> dict[str, np.ndarray]:
    """Return a mask over all ranks' facets for each side, under a name like "top: Neumann 0"."""
    grid, found = equation.grid, {}
    parts = {name: grid.domain.facets_in(name) for name in _named(grid.domain.boundaries)}
    parts["the rest" if parts else "all"] = ~np.any([~grid.exterior, *parts.values()], axis=0)
    for name, part in parts.items():
        for side in equation.sides:
            if anywhere(grid.comm, mask := part & side.facets.mask):
                value, label = side.condition.value, f"{name}: {type(side.condition).__name__}"
                if value.degree == 0:
                    label += f" {value(np.zeros((1, grid.dim)))[0]:g}"
                found[label] = joined(grid.comm, mask)
    return found


def _named(parts: Mapping[str, tuple[int, ...]]) -> list[str]:
    """Return the parts' names, without the tags that have a name too."""
    named = {tag for name, tags in parts.items() if not name.isdecimal() for tag in tags}
    return [name for name, tags in parts.items() if not name.isdecimal() or not named >= {*tags}]
