"""Random problems with exact optima: round rims, varying coefficients, and time.

Most choose the optimal state and adjoint, and derive the forcing and the data from them.
"""

import warnings
from functools import reduce
from itertools import product
from operator import mul

import firedrake as fd
import numpy as np
import ufl
from known import Known

import fdinverse as fdi
from adaptivity import Annulus, Box, Polygon, Round, mesh_shape
from fdinverse.functions.conversion import as_coefficient

t = fdi.Time().t


def gauss(low, high, panels):
    roots, weights = np.polynomial.legendre.leggauss(6)
    starts, size = np.linspace(low, high, panels + 1)[:-1], (high - low) / panels
    return (starts[:, None] + size * (roots + 1) / 2).ravel(), np.tile(weights, panels) * size / 2


def tensor_rule(*rules):
    points, weights = (np.meshgrid(*x, indexing="ij") for x in zip(*rules, strict=True))
    return np.reshape(points, (len(rules), -1)).T, np.prod(weights, axis=0).ravel()


def box_rule(dim):
    return tensor_rule(*[gauss(0, 1, (2000, 100, 14)[dim - 1])] * dim)


def round_rule(centre, inner, outer):
    turns = (np.arange(48) * np.pi / 24, np.full(48, np.pi / 24))
    heights = [gauss(-1, 1, 4)] * (len(centre) - 2)
    polar, weights = tensor_rule(gauss(inner, outer, 300 if heights else 1500), turns, *heights)
    radii, across = polar[:, :1], np.sqrt(1 - np.square(polar[:, 2:]).sum(axis=1, keepdims=True))
    directions = np.hstack([across * np.cos(polar[:, 1:2]), across * np.sin(polar[:, 1:2])])
    points = centre + radii * np.hstack([directions, polar[:, 2:]])
    return points, weights * radii[:, 0] ** (len(centre) - 1)


def integral(expression, rule, time=0.0):
    return float(rule[1] @ as_coefficient(ufl.as_ufl(expression), "it").at({"t": time})(rule[0]))


def wave(random, x, size=1.0):
    """A random smooth function between -1 and 1."""
    numbers = random.uniform(-3, 3, len(x)) / size
    return fd.sin(sum(k * x[i] for i, k in enumerate(numbers)) + random.uniform(0, 6))


def steady(random, domain, rule, w, y, plateau, operator, model, name, **place):
    """The problem whose optimal state is y. `w` and the `plateau` obey the adjoint's conditions.

    The plateau is a pair: a function up to 1, and one that is positive only where that is 1.
    """
    size = rule[1].sum()
    w = w / np.sqrt(integral(w**2, rule) / size)
    strength = np.sqrt(integral(operator(w) ** 2, rule) / size)
    weight = 10 ** random.uniform(-2, 0) / strength  # so that the residual is smaller than y
    unit, penalty = strength * 10 ** random.uniform(-1, 0), fdi.L2(**place)
    alpha, source = weight / unit, unit * w
    if name == "bounded":
        source = fd.min_value(fd.max_value(source, 0), unit)
        penalty = fdi.L2(bounds=(0, unit), **place)
    cost = alpha / 2 * integral(source**2, rule)
    if name == "ball":
        alpha, source, penalty, cost = 1 / unit, unit * fd.sign(w), fdi.Ball(**place), 0.0
    if name == "measure":
        w, alpha, source, penalty = plateau[0], weight, unit * plateau[1], fdi.Measure(**place)
        cost = alpha * integral(source, rule)
    residual = weight * operator(w)
    problem = fdi.Problem(
        domain, model=model(operator(y) - source), data=fdi.Field(y + residual), penalty=penalty
    )
    return Known(problem, float(alpha), cost + integral(residual**2, rule) / 2)


def plateau_of(bump):
    """From a function that is 0 on the boundary, and has the maximum 1."""
    return 1 - fd.max_value(1 - bump / 0.6, 0) ** 4, fd.max_value(bump - 0.6, 0) ** 2 * 10


def round_domain(random, dim, has_hole):
    radius = 10 ** random.uniform(-2, 2)
    centre, inner = (
        radius * random.uniform(-3, 3, dim),
        has_hole * radius * random.uniform(0.2, 0.5),
    )
    shape = Annulus(centre, inner, radius) if has_hole else Round(centre, radius)
    return mesh_shape(shape, mesh_size=radius * (0.25, 0.5)[dim - 2]), centre, inner, radius


def rims(random, dim=None, has_hole=None, penalty=None):
    """A field on a disc, a ball or an annulus, in any unit and with any values on its rims."""
    dim = dim or int(random.choice([2, 2, 2, 3]))
    has_hole = random.random() < 0.5 if has_hole is None else has_hole
    domain, centre, inner, radius = round_domain(random, dim, has_hole)
    x = (fd.SpatialCoordinate(domain.mesh) - fd.as_vector(centre)) / radius
    square, hole = fd.dot(x, x), (inner / radius) ** 2
    rising = (square - hole) / (1 - hole)
    bump = 4 * rising * (1 - rising) if has_hole else 1 - square
    k = 10 ** random.uniform(-2, 2)
    c = random.choice([0, 5]) * random.random() * k / radius**2
    level, step = random.choice([0, 20]), has_hole * random.choice([0, 2])
    sides = [fdi.Dirichlet(level + step), *[fdi.Dirichlet(level, where="inner")] * has_hole]
    return steady(
        random,
        domain,
        round_rule(centre, inner, radius),
        bump * (0.5 + wave(random, x)),
        level + step * rising + bump * wave(random, x),
        plateau_of(bump),
        lambda v: c * v - k * fd.div(fd.grad(v)),
        lambda f: fdi.Diffusion(k, reaction=c, forcing=f, boundary=sides),
        penalty or random.choice(["l2", "l2", "bounded", "ball", "measure"]),
    )


def varying(random, dim=None, penalty=None, has_tensor=None):
    """A field in a box whose diffusion, reaction and Robin coefficient are formulas."""
    dim = dim or int(random.choice([1, 2, 2, 2, 3]))
    domain = mesh_shape(Box([0] * dim, [1] * dim), mesh_size=(0.1, 0.2, 0.4)[dim - 1])
    x, penalty = (
        fd.SpatialCoordinate(domain.mesh),
        penalty or random.choice(["l2", "l2", "bounded", "ball", "measure"]),
    )
    scalar = fd.exp(random.uniform(0.2, 1.5) * wave(random, x))
    k = scalar * fd.Identity(dim)
    if has_tensor is None:
        has_tensor = dim > 1 and penalty != "measure" and random.random() < 0.3
    if has_tensor:
        along = fd.as_vector([wave(random, x) for _ in range(dim)])
        k += random.uniform(0.2, 1) * fd.outer(along, along)
    c = random.choice([0, 4]) * (1 + wave(random, x))
    bump = reduce(mul, [fd.sin(np.pi * x[i]) for i in range(dim)])
    y, sides = random.choice([0, 30]) + wave(random, x), []
    if random.random() < 0.5:  # the adjoint and its slope then vanish on that side
        film, bump = random.uniform(0, 3) * (1 + wave(random, x)), bump**2
        sides.append(fdi.Robin(film, (k * fd.grad(y))[0] + film * y, where="right"))
    sides.append(fdi.Dirichlet(y))
    return steady(
        random,
        domain,
        box_rule(dim),
        bump * (0.5 + wave(random, x)),
        y,
        plateau_of(bump),
        lambda v: c * v - fd.div(k * fd.grad(v)),
        lambda f: fdi.Diffusion(k if has_tensor else scalar, reaction=c, forcing=f, boundary=sides),
        penalty,
    )


def gram_by_modes(rule, places, solutions, angular):
    """The products of the sensors' Green's functions, if each mode across has two solutions along.

    `solutions(n, s)` gives those that vanish at either end, in logarithms, and their Wronskian.
    """
    (points, weights), gram = rule, 0.0
    for number, factors in enumerate(angular):
        first, last, wronskian = solutions(
            number, np.minimum.outer(places, points), np.maximum.outer(places, points)
        )
        greens = np.exp(first + last - wronskian)
        gram = gram + factors * (greens * weights @ greens.T)
    return gram


def by_sensors(random, domain, model, places, gram):
    values = 1 + random.standard_normal(len(places)) * random.uniform(0, 0.5)
    alpha = np.trace(gram) * 10 ** random.uniform(-3, -1)
    optimum = alpha / 2 * values @ np.linalg.solve(gram + alpha * np.eye(len(gram)), values)
    problem = fdi.Problem(domain, model=model, data=fdi.Sensors(places, values), penalty=fdi.L2())
    return Known(problem, float(alpha), float(optimum))


def log_sinh(x):
    return x + np.log(-np.expm1(-2 * x) / 2)


def sensors(random, kind=None):
    """Point sensors in a disc, an annulus, or a square whose diffusion grows exponentially."""
    kind, count = kind or random.choice(["disc", "annulus", "graded"]), random.integers(1, 6)
    along, across = random.uniform(0.2, 0.8, (2, count))
    if kind == "graded":  # with y = exp(-b x) z, the operator becomes -Δz + b² z
        rate, domain = random.uniform(-1, 1), mesh_shape(Box([0, 0], [1, 1]), mesh_size=0.15)

        def in_square(number, near, far):
            decay = np.hypot(rate, np.pi * (number + 1))
            ends = log_sinh(decay * near) - rate * near, log_sinh(decay * (1 - far)) - rate * far
            return *ends, log_sinh(decay) + np.log(decay)

        sines = np.sin(np.pi * np.outer(np.arange(1, 400), across))
        gram = gram_by_modes(
            gauss(0, 1, 1000), along, in_square, [2 * np.outer(x, x) for x in sines]
        )
        model = fdi.Diffusion(fd.exp(2 * rate * fd.SpatialCoordinate(domain.mesh)[0]))
        return by_sensors(random, domain, model, np.transpose([along, across]), gram)
    domain, centre, inner, radius = round_domain(random, 2, kind == "annulus")
    radii, angles = inner + along * (radius - inner), 10 * across
    span = np.log(radius / (inner or 1e-150 * radius))

    def in_round(number, near, far):
        near, far, number = span + np.log(near / radius), np.log(radius / far), number or 1e-9
        if not inner and number < 1:
            return 0 * near, np.log(far), 0.0
        wronskian = log_sinh(number * span) + np.log(number)
        return log_sinh(number * near), log_sinh(number * far), wronskian

    points, weights = gauss(inner, radius, 1000)
    turns = np.subtract.outer(angles, angles)
    angular = [np.cos(n * turns) / (np.pi if n else 2 * np.pi) for n in range(400)]
    gram = gram_by_modes((points, weights * points), radii, in_round, angular)
    places = centre + radii[:, None] * np.transpose([np.cos(angles), np.sin(angles)])
    return by_sensors(random, domain, fdi.Diffusion(), places, gram)


def in_time(random, dim=None, source=None, data=None):
    """Each kind of source in time, seen as a field all the time or in one snapshot."""
    dim, end = dim or int(random.choice([1, 2, 2, 2, 3])), 10 ** random.uniform(-1.5, 0)
    source = source or random.choice(["initial", "bounded", "scheduled", "history", "both"])
    data, is_insulated = data or random.choice(["field", "snapshot"]), random.random() < 0.4
    shape = Box([0] * dim, [1] * dim)
    if dim == 2 and not is_insulated and random.random() < 0.3:  # the modes vanish at x or y = 1
        shape = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    domain, copies = (
        mesh_shape(shape, mesh_size=(0.1, 0.25, 0.4)[dim - 1]),
        3 if isinstance(shape, Polygon) else 1,
    )
    x, m, k = fd.SpatialCoordinate(domain.mesh), *10 ** random.uniform(-0.5, 0.5, 2)
    c, numbers = random.choice([0, 2]) * random.random(), random.integers(1, 3, dim)
    k, trigonometric = k / (3 * dim), fd.cos if is_insulated else fd.sin
    mode = reduce(mul, [trigonometric(int(n) * np.pi * x[i]) for i, n in enumerate(numbers)])
    square, rate = copies * 0.5**dim, (k * np.pi**2 * (numbers @ numbers) + c) / m
    times = gauss(0, end, 20)

    def over_time(signal):
        values = as_coefficient(ufl.as_ufl(signal), "it").evaluate(None, {"t": times[0]})
        return float(np.sum(times[1] * values))

    # The adjoint is `fading` times the mode, and the state `level` plus `growing` times it.
    weight, pace = 10 ** random.uniform(-2, 0), random.uniform(1, 5) / end
    fading = fd.exp(rate * (t - end)) if data == "snapshot" else fd.sin(pace * (end - t)) * end
    fading, level = weight * fading / m, random.choice([0, 20])
    growing, first = (
        fd.cos(pace * t) + t / end,
        weight / m * (np.exp(-rate * end) if data == "snapshot" else np.sin(pace * end) * end),
    )
    schedule, alpha = (
        1 + random.uniform(0, 2) * fd.sin(pace * t),
        weight * 10 ** random.uniform(-1, 0),
    )
    initial, drive, penalty = level + mode, 0 * mode, fdi.L2()
    if source in ("initial", "bounded"):
        alpha, unknown = abs(m * first) * 10 ** random.uniform(0, 1), fdi.InitialState()
        found, cost = m * first / alpha * mode, (m * first) ** 2 / alpha * square / 2
        if source == "bounded":
            found, penalty = fd.max_value(found, 0), fdi.L2(nonnegative=True)
            doubled = np.array([*product([0, 1], repeat=dim)])[:copies] if copies > 1 else [0]
            points, weights = box_rule(dim)
            cost = alpha / 2 * sum(integral(found**2, (points + y, weights)) for y in doubled)
        initial -= found
    elif source == "scheduled":
        size, unknown = over_time(schedule * fading) / alpha, fdi.Scheduled(schedule)
        drive, cost = size * schedule * mode, alpha / 2 * size**2 * square
    elif source == "history":
        unknown, drive = fdi.History(profile=mode), fading * square / alpha * mode
        cost = over_time((fading * square) ** 2) / (2 * alpha)
    else:
        unknown, drive = fdi.SpaceTime(), fading / alpha * mode
        cost = over_time(fading**2) * square / (2 * alpha)

    slope = 1 / end - pace * fd.sin(pace * t)
    forcing = m * (slope + rate * growing) * mode + c * level - drive
    if data == "snapshot":
        values, misfit = level + (np.cos(pace * end) + 1 + weight) * mode, weight**2 * square
        field = fdi.Field(values, at=end)
    else:
        residual = weight * end * pace * fd.cos(pace * (end - t)) + m * rate * fading
        field, misfit = (
            fdi.Field(level + (growing + residual) * mode),
            over_time(residual**2) * square,
        )
    sides = fdi.Neumann() if is_insulated else fdi.Dirichlet(level)
    model = fdi.Diffusion(
        k, reaction=c, forcing=forcing, boundary=sides, capacity=m, initial=initial
    )
    problem = fdi.Problem(
        domain, model=model, data=field, penalty=penalty, source=unknown, time=fdi.Time(end=end)
    )
    return Known(problem, float(alpha), float(cost + misfit / 2))


def film(random):
    """An initial state, from a few noisy images of a plate that cools."""
    shape, times = (
        random.integers(2, 7, 2),
        np.sort(random.uniform(0.02, 0.1, random.integers(1, 4))),
    )
    waves = np.pi * np.arange(1, 40)

    def means(count):
        return (
            -np.diff(np.cos(np.outer(np.linspace(0, 1, count + 1), waves)), axis=0) * count / waves
        )

    gains = np.exp(-np.multiply.outer(times, np.add.outer(waves**2, waves**2)))
    rows = 2 * np.einsum("tmn,am,bn->tabmn", gains, means(shape[0])[::-1], means(shape[1]))
    rows = rows.reshape(len(times) * shape.prod(), -1)
    values = rows @ random.standard_normal(rows.shape[1])
    values += random.uniform(0.01, 0.3) * values.std() * random.standard_normal(len(values))
    alpha = np.square(rows).sum() * 10 ** random.uniform(-3, -1)
    optimum = (
        alpha / 2 * values @ np.linalg.solve(rows @ rows.T + alpha * np.eye(len(rows)), values)
    )
    problem = fdi.Problem(
        mesh_shape(Box([0, 0], [1, 1]), mesh_size=0.2),
        model=fdi.Diffusion(capacity=1),
        data=fdi.Film(values.reshape(len(times), *shape), times),
        penalty=fdi.L2(),
        source=fdi.InitialState(),
        time=fdi.Time(end=times[-1]),
    )
    return Known(problem, float(alpha), float(optimum))


FAMILIES = rims, varying, in_time, rims, varying, in_time, sensors, rims, varying, in_time, film


def intervals(seed, degree=None, family=None, most=1_500, **choices):
    """As in `sites`."""
    random, family = np.random.default_rng(seed), family or FAMILIES[seed % len(FAMILIES)]
    problem, alpha, optimum = family(random, **choices)
    most /= 4 if problem.time or problem.domain.dim == 3 else 1
    vertices = max(int(most * 10 ** -random.random()), problem.domain.vertices)
    settings = {"tolerance": 1e-3, "max_vertices": vertices, "prove": "every-step"}
    with warnings.catch_warnings(action="ignore", category=fdi.InputWarning):
        result = fdi.solve(problem, alpha=alpha, degree=degree, **settings)
        found = list(result.history)
        if result.certificate.kind == "estimated" and not problem.time:
            found.append(fdi.certify(problem, alpha, result.source))
    return family.__name__, optimum, [(x.lower, x.upper, x.kind) for x in found], result
