"""What a result holds of a posterior: its maps, its tables, and the design."""

from typing import Any, NamedTuple

import numpy as np
from firedrake import Function

from ..fem.any_space import degree_of, discontinuous, lengths
from ..inversions.general.control_spaces import nodal_values
from ..results.data import Columns, axis_columns
from ..results.design import RANKING, ChosenPlace, Designed
from ..results.posterior import DEVIATION, MEAN, NODES, SAMPLE, SAMPLES, STATE_DEVIATION
from ..statement.design import Design
from ..statement.sources import History
from .belief import Linearised
from .joint import Joint
from .outline import Outline
from .states import states_for


class Described(NamedTuple):
    maps: dict[str, Function]
    tables: dict[str, Columns]


def described_field(belief: Linearised, samples: int) -> Described:
    """Return the field's mean, its deviation and so many draws, and the state's deviation."""
    joint = belief.joint
    if (penalty := joint.penalty) is None:
        return Described({}, {})
    space, (mean, deviation) = penalty.space, belief.of_field()
    prior = joint.whole(
        nodal_values(penalty.stated.prior, penalty.support, space.space)[space.live]
    )
    draws = belief.draws(samples)[: joint.size].T if samples else ()
    moments = {"mean": prior + mean, "deviation": deviation}
    drawn = {SAMPLE.format(number): prior + x for number, x in enumerate(draws, start=1)}
    tables = {name: _at_nodes(joint, x) for name, x in ((NODES, moments), (SAMPLES, drawn)) if x}
    fields = {MEAN: moments["mean"], DEVIATION: deviation, **drawn}
    is_history = isinstance(joint.problem.source, History)
    maps = {name: _map(penalty, x) for name, x in fields.items() if not is_history}
    if (states := states_for(joint)) is not None:
        maps[STATE_DEVIATION] = states.function(belief.of_states(states))
    return Described(maps, tables)


def described_design(
    design: Design, outline: Outline, holds: bool
) -> tuple[Designed, dict[str, Columns]]:
    """Return the finding and its table. Deviations are given if the linearisation `holds`."""
    ranking, candidates = outline.ranking, design.candidates
    chosen = (
        ChosenPlace(
            candidates.names[x], tuple(candidates.given[x].tolist()), left if holds else None
        )
        for x, left in zip(ranking.chosen, ranking.left, strict=True)
    )
    order = np.argsort(ranking.alone, kind="stable")
    table = {"name": np.array(candidates.names), **axis_columns(candidates.given)}
    table["share"] = ranking.alone / (ranking.before or 1.0)
    before = ranking.before if holds else None
    table = {key: x[order] for key, x in table.items()}
    return Designed(tuple(chosen), design.question, before), {RANKING: table}


def _at_nodes(joint: Joint, columns: Columns) -> Columns:
    """Return a table with a row for each node, in an order that no number of ranks changes."""
    penalty = joint.penalty
    if isinstance(joint.problem.source, History):
        places: Columns = {"t": penalty.positions[:, 0]}
    else:
        places = axis_columns(joint.discrete.grid.domain.to_user(penalty.positions))
    places |= {"component": penalty.components} if penalty.components.any() else {}
    order = np.lexsort([*places.values()][::-1])
    return {name: x[order] for name, x in (places | columns).items()}


def _map(penalty: Any, whole: np.ndarray) -> Function:
    """Return a scalar function; of a vector, that is its length."""
    function, grid = penalty.space.source(penalty.own(whole)), penalty.support.grid
    if not function.ufl_shape:
        return function
    return lengths(grid, discontinuous(grid, function, degree_of(function.function_space())))
