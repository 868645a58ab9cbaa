"""Problems whose optimum is known, and the check that every interval holds it."""

from math import gamma, pi
from typing import NamedTuple

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import fdinverse as fdi
from adaptivity import Box, mesh_shape

PENALTIES = {"l2": fdi.L2, "ball": fdi.Ball, "measure": fdi.Measure}


class Known(NamedTuple):
    problem: fdi.Problem
    alpha: float
    cost: float


def enclosed(known, kind=None, width=None, **settings):
    """A run that `max_vertices` may cut short states the relative `width` that it must reach."""
    problem, alpha, cost = known
    degree = "auto" if isinstance(problem.data, fdi.Image) else 1
    settings = {
        "tolerance": 0.01,
        "prove": "every-step",
        "refit": False,
        "degree": degree,
    } | settings
    result = fdi.solve(problem, alpha=alpha, **settings)
    for step in result.history:
        assert step.lower <= cost <= step.upper, (cost, step)
    if width is not None:
        assert result.certificate.width <= width * cost
    else:
        assert result.certificate.width <= settings["tolerance"] * result.certificate.upper
        assert result.status == "converged"
        assert (
            abs(result.cost / cost - 1) <= settings["tolerance"] * result.certificate.upper / cost
        )
    assumptions = result.certificate.assumptions
    if kind == "sampled":  # all but the quadrature is proved
        assert assumptions and all("quadrature" in text for text in assumptions), assumptions
    else:
        assert kind in (None, result.certificate.kind), assumptions
    return result


def unit_box(dim=2, regions=None, size=None):
    return mesh_shape(Box([0] * dim, [1] * dim), regions, size)


def slab(low, high, dim=2):
    return Box([low] + [0] * (dim - 1), [high] + [1] * (dim - 1))


def sines(points):
    return np.sin(pi * points).prod(axis=1)


def opaque(function):
    """The same function, such that nothing but its values is known."""
    return lambda points: function(np.array(points, dtype=float))


def mode(domain, data, gain, square, model=None, penalty=None):
    """L2 with data that are a singular function of squared norm `square`."""
    data = data if isinstance(data, fdi.Field) else fdi.Field(data)
    problem = fdi.Problem(domain, model=model, data=data, penalty=penalty or fdi.L2())
    return Known(problem, gain**2 / 4, square / 10)  # alpha square / (gain² + alpha) / 2


def sine_mode(domain):
    dim = domain.topological_dimension if hasattr(domain, "coordinates") else domain.dim
    return mode(domain, sines, 1 / (dim * pi**2), 0.5**dim)


def bump(domain, penalty, centre, radius, *, height=1.0, diffusion=1.0, reaction=0.0, ratio=1.0):
    """All happens in one ball, so any domain around it will do.

    The state y, the adjoint w and a source that is optimal for w are chosen; the data are y + A w,
    and a forcing makes up the state equation. `ratio` scales the residual against the state.
    """
    dim, t = len(centre), Polynomial([0, 1])  # t = (r / radius)²
    volume = pi ** (dim / 2) / gamma(dim / 2 + 1) * radius**dim

    def operator(p):
        return -diffusion * (4 * t * p.deriv(2) + 2 * dim * p.deriv()) / radius**2 + reaction * p

    def square(p):
        return volume * dim * ((p**2)(t**2) * t ** (dim - 1)).integ()(1)

    def inside(function):
        def evaluate(points):
            squares = np.square(points - centre).sum(axis=1) / radius**2
            return np.where(squares < 1, function(np.clip(squares, 1e-20, 1)), 0)

        # Across a sphere, proved quadrature takes longer than the tests may.
        return opaque(evaluate) if dim == 3 else evaluate

    state = height * (1 - t) ** 6
    adjoint = operator(state) if penalty == "l2" else (1 - t) ** 4
    scale = ratio * np.sqrt(square(state) / square(operator(adjoint)))
    residual = operator(scale * adjoint)
    if penalty == "l2":
        alpha, forcing, cost = scale, 0, scale * square(adjoint) / 2
    elif penalty == "ball":
        alpha = 1 / operator(state)(0)
        forcing, cost = inside(operator(state) - 1 / alpha), 0.0
    else:
        mass = height * diffusion * radius ** (dim - 2)

        def state(t):
            """Of a Dirac, and of an even sink of the same mass in the ball."""
            well = -np.log(t) / 2 if dim == 2 else (t ** (1 - dim / 2) - 1) / (dim - 2)
            return mass * radius**2 / (diffusion * dim * volume) * (well + (t - 1) / 2)

        alpha, cost = scale, scale * mass
        forcing = inside(lambda t: reaction * state(t) - mass / volume)
    problem = fdi.Problem(
        domain,
        model=fdi.Diffusion(diffusion, reaction=reaction, forcing=forcing),
        data=fdi.Field(inside(lambda t: state(t) + residual(t))),
        penalty=PENALTIES[penalty](),
    )
    return Known(problem, float(alpha), float(cost + square(residual) / 2))


def layered(penalty, dim=2, source=(0, 1), seen=(0, 1), nonnegative=False, weight=None):
    """All depends on x alone, and is integrated on a grid that is far finer than any mesh."""
    edges = np.linspace(0, 1, 40_001)
    x, h = (edges[1:] + edges[:-1]) / 2, edges[1]

    def solved(density):
        twice = np.append(0, np.cumsum(h * (np.cumsum(h * density) - h * density / 2)))
        return np.interp(x, edges, twice[-1] * edges - twice)

    allowed = (source[0] < x) & (x < source[1])
    omega = np.ones_like(x) if weight is None else weight(x)
    residual = 0.02 * np.sin(7 * x) * ((seen[0] < x) & (x < seen[1]))
    pull = solved(residual) * allowed / omega
    pull = np.maximum(pull, 0) if nonnegative else pull
    alpha = np.abs(pull).max() or 1e-3  # the zero source may be the optimum
    if penalty == "l2":
        density = pull / (alpha * omega)
        cost = alpha / 2 * np.mean((omega * density) ** 2)
    elif penalty == "ball":
        alpha, density, cost = 1.0, np.sign(pull), 0.0
    else:
        density = 0.3 * np.sign(pull) * (np.abs(pull) == alpha) / h
        cost = alpha * np.mean(omega * np.abs(density))
    data = solved(density) + residual

    cuts = np.unique([0, 1, *source, *seen])
    parts = {f"from {a}": (a, b) for a, b in zip(cuts, cuts[1:], strict=False)}

    def names(span):
        return [name for name, (a, b) in parts.items() if span[0] <= a and b <= span[1]]

    within = (seen[0] < x) & (x < seen[1])
    columns = data[within] if dim == 1 else np.column_stack([data[within]] * 2)
    observed = fdi.Grid([x[within], [0, 1]][:dim], columns)
    extra = {} if weight is None else {"weight": lambda points: weight(points[:, 0])}
    problem = fdi.Problem(
        unit_box(dim, {name: slab(a, b, dim) for name, (a, b) in parts.items()}),
        model=fdi.Diffusion(boundary=[fdi.Dirichlet(where=["left", "right"]), fdi.Neumann()]),
        data=fdi.Field(observed, region=names(seen)),
        penalty=PENALTIES[penalty](region=names(source), nonnegative=nonnegative, **extra),
    )
    # Of the interpolant, exactly: for the zero source the interval is only 1e-11 wide.
    square = h * (np.sum(residual**2) - np.sum(np.diff(residual[within]) ** 2) / 6)
    return Known(problem, float(alpha), float(cost + square / 2))


def slow_for(values, *long):
    """Parameters of a test, of which scripts/slow-tests alone runs the long ones."""
    return [pytest.param(x, marks=[pytest.mark.slow] * (x in long)) for x in values]
