"""The Functions that a result holds of a general problem's solution."""

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import Function

from ...evolution.instants import instants_of, last_time_of
from ...fem.any_space import degree_of, discontinuous, from_vector, lengths
from ...forward.general.measured import Measured, Samples
from ...forward.general.reader import Reader
from ...functions.expression import TIME
from ...geometry import bernstein
from ...results.snapshot import Functions
from ...results.timeline import Timeline
from ...statement.models import Diffusion
from ...statement.survey import Survey
from .controls import Description


def functions_of(discrete: Any, at: Any, description: Description) -> Functions:
    """Return the functions in the user's own spaces, with the scalars that pictures show."""
    stated, steps, points = discrete.stated, discrete.steps, at.tangent.points
    states, times, timeline = at.states[:1], np.zeros(1), None
    if steps is not None:
        times = np.append(instants_of(stated), last_time_of(stated))
        states = discrete.runs.at(times) @ at.states
    *earlier, last = (from_vector(discrete.form.space, x, "state") for x in states)
    if steps is not None:
        timeline = Timeline(steps.knots, times[:-1], earlier, *description[-2:])
    fitted = fitted_readings(discrete, at)
    functions = Functions(description.source, last, fitted, description.maps, timeline)
    if isinstance(stated.model, Diffusion):
        return functions

    def observed(state: np.ndarray, time: float) -> Function:
        variables = {**stated.values, TIME: time}
        return discrete.reader.function(points[-1]._replace(state=state, variables=variables))

    *seen, last_seen = map(observed, states, times)
    grid, source = discrete.grid, description.source
    if isinstance(source, Function):
        degree = min(degree_of(source.function_space()), bernstein.CUBIC)
        source = lengths(grid, discontinuous(grid, source, degree))
    if timeline is not None:
        timeline = replace(timeline, states=[lengths(grid, x) for x in seen])
    is_vector_field = fitted is None and stated.data.components > 1
    fit = last_seen if is_vector_field else fitted
    return functions._replace(shown=Functions(source, lengths(grid, last_seen), fit, {}, timeline))


def fitted_readings(discrete: Any, at: Any) -> np.ndarray | None:
    """Return what the states give for each reading, also for those left out of the fit."""
    data, measured = discrete.stated.data, discrete.observed
    is_survey = isinstance(data, Survey)
    if not is_survey and data.whole is data:
        return measured.last_frame(measured.values - at.own_residual) if data.count else None
    # A survey's rows that are left out have the weight 0, so here all rows get the weight 1.
    whole = (
        data.with_values(data.values, None, np.ones(data.values.size)) if is_survey else data.whole
    )
    samples = Samples(whole, discrete.grid, discrete.effort)
    reader, measured = (
        Reader(discrete.form, samples),
        Measured(whole, samples, discrete.steps, discrete.runs),
    )
    readings = measured.read(lambda x: reader.samples(at.tangent.points[x]))
    return readings if is_survey else measured.last_frame(readings)
