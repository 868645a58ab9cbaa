"""Random problems with exact optima on real sites: corners, interfaces, sensors, images, priors."""

import warnings
from functools import reduce
from math import gamma, pi
from unittest.mock import patch

import numpy as np
import scipy.integrate
import scipy.optimize
from firedrake import SpatialCoordinate
from known import Known, slab, unit_box
from numpy.polynomial import Polynomial

import fdinverse as fdi
from adaptivity import Box, Polygon, mesh_shape
from fdinverse.quadrature import projection

T = Polynomial([0, 1])  # (r / radius)²
NOTCHED = [[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]]
ENDS = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
PENALTIES = "l2", "ball", "measure", "h1", "tv", "capped"
PLACES = "inside", "side", "corner", "interface"


def any_condition(random, where=None):
    return random.choice(
        [fdi.Dirichlet(where=where), fdi.Neumann(where=where), fdi.Robin(3.0, where=where)]
    )


class Cone:
    """A ball on which all is radial: within a site, or about a point of its sides or interfaces."""

    def __init__(self, random, dim, place, moving=False):
        self.dim, self.middle, self.share = dim, 0.25 if dim == 2 else 0.5, 1.0
        self.centre = np.full(dim, self.middle)
        self.radius = self.middle * random.uniform(0.7, 0.96)
        self.diffusions = 10 ** random.uniform(-1, 1, 2)
        shape = Polygon(NOTCHED) if dim == 2 else Box([0] * dim, [1] * dim)
        regions, self.boundary = None, [any_condition(random)]
        if place == "interface":
            regions = {"clay": Polygon([[0, 0], [0.25, 0], [0.25, 0.7], [0, 0.7]])}
            regions = regions if dim == 2 else {"clay": slab(0, 0.5, dim)}
        else:
            self.diffusions[1] = self.diffusions[0]
        if place in ("side", "corner"):
            count = 1 if place == "side" else dim
            self.centre[:count], self.share = 0, 0.5**count
            sides = "6" if dim == 2 else [pair[0] for pair in ENDS[dim][:count]]
            if dim == 2 and place == "corner":
                self.centre[:], self.share, sides = 0.5, 0.75, ["3", "4"]
            self.boundary.append(fdi.Neumann(where=sides))
        self.domain = mesh_shape(shape, regions, (0.1, 0.15, 0.4)[dim - 1])
        self.reaction = random.choice([0, 10 ** random.uniform(-1, 1.5)])
        self.drift, self.spin = np.zeros(dim), 0.0
        if moving:
            self.boundary = [fdi.Dirichlet()]
            self.drift, self.spin = self.diffusions[0] * random.uniform(-5, 5, dim), random.random()
        self.volume = pi ** (dim / 2) / gamma(dim / 2 + 1) * self.radius**dim

    def laplacian(self, p):
        return (4 * T * p.deriv(2) + 2 * self.dim * p.deriv()) / self.radius**2

    def integral(self, function, kinks=None):
        def along(r):
            return function(r**2) * r ** (self.dim - 1)

        found = scipy.integrate.quad(along, 0, 1, points=kinks, epsabs=0, epsrel=1e-12, limit=400)
        return self.share * self.volume * self.dim * found[0]

    def inside(self, function):
        def evaluate(points):
            squares = np.square(points - self.centre).sum(axis=1) / self.radius**2
            return np.where(squares < 1, function(np.clip(squares, 1e-20, 1)), 0)

        return evaluate

    def diffusion(self, points):
        clay, rest = self.diffusions
        return rest if clay == rest else np.where(points[:, 0] < self.middle, clay, rest)

    def operator(self, p, sign=1):
        """A p, or with the sign -1 its adjoint."""
        lap, slope = self.laplacian(p), 2 * sign * p.deriv() / self.radius**2

        def evaluate(x):
            def at(t):
                values = self.reaction * p(t) if self.reaction else 0
                if self.drift.any():
                    along = sum(b * (x[:, i] - self.centre[i]) for i, b in enumerate(self.drift))
                    values = values + along * slope(t)
                return values - self.diffusion(x) * lap(t)

            return self.inside(at)(x)

        return evaluate

    def square(self, p):
        """|A* p|²."""
        parts = (
            self.integral((self.reaction * p - k * self.laplacian(p)) ** 2) for k in self.diffusions
        )
        carried = self.drift @ self.drift / self.dim * 4 * T * p.deriv() ** 2 / self.radius**2
        return sum(parts) / 2 + self.integral(carried)

    def model(self, forcing):
        clay, rest = self.diffusions
        velocity = list(self.drift)
        if self.spin and self.dim > 1:  # a turn about the centre leaves radial functions alone
            x = SpatialCoordinate(self.domain.mesh)
            velocity[0] -= self.spin * (x[1] - self.centre[1])
            velocity[1] += self.spin * (x[0] - self.centre[0])
        return fdi.Diffusion(
            rest if clay == rest else {"clay": clay, "default": rest},
            velocity=velocity,
            reaction=self.reaction,
            forcing=forcing,
            boundary=self.boundary,
        )


def radial(random, dim=None, penalty=None, place=None, moving=None):
    """The state y, the adjoint w and a source that is optimal for w give the data y + A* w."""
    dim, penalty = dim or random.choice([1, 2, 2, 2, 3]), penalty or random.choice(PENALTIES)
    place = place or random.choice(PLACES)
    if moving is None:
        moving = place == "inside" and penalty != "measure" and random.random() < 0.5
    cone = Cone(random, dim, place, moving)
    state, height = (1 - T) ** 6, cone.diffusions[0] / cone.radius**2 * random.uniform(5, 20)
    length, slope = cone.radius * random.uniform(0.1, 0.5), random.uniform(-1, 1) * height
    adjoint, edge = (1 - T) ** 4, 1 / 11
    if penalty == "h1":
        adjoint = height * (state - length**2 * cone.laplacian(state))
    if penalty == "tv":  # the divergence of a radial field that is 1 at the edge
        field = (1 - T) ** 5 / (edge**0.5 * (1 - edge) ** 5)
        adjoint = (dim * field + 2 * T * field.deriv()) / cone.radius
    scale = 10 ** random.uniform(-1.5, 0) * np.sqrt(cone.integral(state**2) / cone.square(adjoint))
    given = {"prior": lambda x: slope * np.sin(2 * x[:, 0])} if random.random() < 0.4 else {}
    prior = given.get("prior", lambda x: 0.0)
    signed = random.random() < 0.6 or bool(given)
    given["nonnegative"] = not signed
    if penalty in ("l2", "capped"):
        cap = height * (random.uniform(0.3, 0.9) if penalty == "capped" else 1)
        alpha, source = scale / height, lambda t: np.minimum(height * adjoint(t), cap)
        kink = [(1 - (cap / height) ** 0.25) ** 0.5]
        cost = alpha / 2 * cone.integral(lambda t: source(t) ** 2, kink)
        bounds = (-np.inf, lambda x: cap + prior(x)) if penalty == "capped" else None
        stated = fdi.L2(bounds=bounds, **given)
    elif penalty == "ball":
        alpha, source, cost, stated = 1 / height, lambda t: height + 0 * t, 0.0, fdi.Ball(**given)
    elif penalty == "h1":
        alpha, source, stated = scale, height * state, fdi.H1(length=length, **given)
        cost = scale / 2 * cone.integral(source * adjoint)
    elif penalty == "tv":
        alpha, source, stated = scale, lambda t: height * (t < edge), fdi.TV(**given)
        cost = (
            alpha * height * cone.share * dim * cone.volume / cone.radius * edge ** ((dim - 1) / 2)
        )
    if penalty == "measure":

        def well(t):
            """Of a Dirac, and of an even sink of the same mass in the ball."""
            pole = -np.log(t) / 2 if dim == 2 else (t ** (1 - dim / 2) - 1) / (dim - 2)
            return (pole + (t - 1) / 2) / 3

        sink, exact = cone.inside(lambda t: dim / (3 * cone.radius**2) + 0 * t), cone.inside(well)
        mass = cone.diffusions.mean() * cone.share * cone.volume * dim / (3 * cone.radius**2)
        alpha, cost, stated = scale, scale * mass, fdi.Measure(nonnegative=not signed)

        def forcing(x):
            return cone.reaction * exact(x) - cone.diffusion(x) * sink(x)
    else:
        exact = cone.inside(state)

        def forcing(x):
            return cone.operator(state)(x) - cone.inside(source)(x) - prior(x)

    data = fdi.Field(lambda x: exact(x) + scale * cone.operator(adjoint, -1)(x))
    problem = fdi.Problem(cone.domain, model=cone.model(forcing), data=data, penalty=stated)
    return Known(problem, float(alpha), float(cost + scale**2 * cone.square(adjoint) / 2))


def one_sided(random, dim=None, place=None):
    """Every sensor reads too much, so the source takes its upper bound everywhere."""
    dim = dim or random.choice([1, 2, 2, 3])
    cone = Cone(random, dim, place or random.choice(PLACES))
    state = (1 - T) ** 6
    cap = random.random()
    cone.reaction = cone.reaction or float(isinstance(cone.boundary[0], fdi.Neumann))
    points = np.vstack(
        [cone.centre, cone.middle * random.uniform(0.1, 1.9, (random.integers(1, 6), dim))]
    )
    residuals = 0.1 * random.uniform(0.2, 1, len(points))
    sensors = fdi.Sensors(points, cone.inside(state)(points) + residuals)
    kind = random.choice([fdi.Ball, fdi.L2, fdi.H1, fdi.TV])
    penalty = fdi.Ball() if kind is fdi.Ball else kind(prior=cap, bounds=(-1, cap))
    model = cone.model(lambda x: cone.operator(state)(x) - cap)
    problem = fdi.Problem(cone.domain, model=model, data=sensors, penalty=penalty)
    return Known(problem, 1 / cap, float(residuals @ residuals / 2))


class Modes:
    """The eigenfunctions of -u'' on the unit interval, between Dirichlet or Neumann ends."""

    def __init__(self, fixed, count):
        self.waves, self.phase = (np.arange(count) + sum(fixed) / 2) * pi, fixed[0] * pi / 2
        self.heights = np.sqrt(1 + (self.waves > 0))

    def at(self, x):
        return self.heights * np.cos(np.multiply.outer(x, self.waves) - self.phase)

    def means(self, pixels):
        return self.at((np.arange(pixels) + 0.5) / pixels) * np.sinc(self.waves / (2 * pi * pixels))


def walls(random, pairs, count):
    fixed = random.random((len(pairs), 2)) < 0.5
    named = zip(np.ravel(pairs), fixed.ravel(), strict=True)
    conditions = [(fdi.Dirichlet if x else fdi.Neumann)(where=str(side)) for side, x in named]
    return conditions, [Modes(pair, count) for pair in fixed]


def least_squares(gram, values, alpha):
    return float(alpha / 2 * values @ np.linalg.solve(gram + alpha * np.eye(len(values)), values))


def channel(random, dim=None, penalty=None, moving=None):
    """A source upstream of some sensors, in a box with a tensor and a flow, solved by series."""
    dim = dim or random.choice([1, 2, 2, 2, 3])
    penalty = penalty or random.choice(["l2", "measure"])
    conditions, modes = walls(random, ENDS[dim][1:], 60)
    tensor = 10 ** random.uniform(-0.3, 0.3, dim) if random.random() < 0.5 else np.ones(dim)
    speed = random.uniform(0, 4) * (random.random() < 0.3 if moving is None else moving)
    reaction, film = random.choice([0, 5.0]), random.choice([0, 2.0])
    points = random.uniform(0.05, 0.95, (random.integers(1, 7), dim))
    points[:, 0] = random.uniform(0.6, 0.9, len(points))
    if dim > 1 and random.random() < 0.5 and (len(points) > 1 or not modes[-1].phase):
        points[0, -1] = 0.0  # on a side

    def across(places):
        parts = [x.at(places[:, axis]) for axis, x in enumerate(modes, start=1)]
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            parts,
            np.ones((len(places), 1)),
        )

    rates = reaction + reduce(
        np.add.outer, [k * x.waves**2 for k, x in zip(tensor[1:], modes, strict=True)], 0.0
    )
    k, drift = tensor[0], speed / (2 * tensor[0])
    decay = np.sqrt(drift**2 + np.ravel(rates) / k + 1e-14)

    def green(x, sensor):
        """Of each mode, from a source at x < sensor. The ends are Dirichlet and Robin."""
        g, b = decay, film / k + drift
        ends = g * (1 + np.exp(-2 * g * (1 - sensor))) - b * np.expm1(-2 * g * (1 - sensor))
        scale = 2 * k * g * (g * (1 + np.exp(-2 * g)) - b * np.expm1(-2 * g))
        return np.exp((drift - g) * (sensor - x)) * -np.expm1(-2 * g * x) * ends / scale

    def fields(x):
        return across(points) * green(x, points[:, :1])

    values = random.uniform(0.2, 1, len(points))
    if penalty == "l2":
        nodes, weights = np.polynomial.legendre.leggauss(60)
        gram = sum(
            0.1 * w * fields(x) @ fields(x).T
            for x, w in zip(0.3 + 0.1 * nodes, weights, strict=True)
        )
        alpha = np.trace(gram) * 10 ** random.uniform(-3, 0) or 1.0
        cost, stated = least_squares(gram, values, alpha), fdi.L2(region="site")
    else:  # these are the residuals, and the adjoint is largest on the site's downstream face
        grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * dim), -1).reshape(-1, dim)
        grid, pull = grid[grid[:, 0] == 0], values @ fields(0.4)
        best = grid[(across(grid) @ pull).argmax()]
        best = scipy.optimize.minimize(
            lambda x: -(across(x[None]) @ pull)[0], best, bounds=[(0, 1)] * dim, tol=1e-15
        )
        alpha, mass = -best.fun or 1.0, random.uniform(1, 30)
        cost, stated = values @ values / 2 + -best.fun * mass, fdi.Measure(region="site")
        values = values + mass * fields(0.4) @ across(best.x[None])[0]
    model = fdi.Diffusion(
        np.diag(tensor).tolist() if np.ptp(tensor) else tensor[0],
        velocity=[speed] + [0] * (dim - 1),
        reaction=reaction,
        boundary=[*conditions, fdi.Dirichlet(where="left"), fdi.Robin(film, where="right")],
    )
    domain = unit_box(dim, {"site": slab(0.2, 0.4, dim)}, (0.1, 0.15, 0.4)[dim - 1])
    problem = fdi.Problem(domain, model=model, data=fdi.Sensors(points, values), penalty=stated)
    return Known(problem, float(alpha), float(cost))


def pixels(random, dim=None, penalty=None):
    """A noisy image of a square, or of the top of a slab whose bottom holds the source."""
    dim, shape, count = dim or random.choice([2, 2, 3]), random.integers(2, 9, 2), 300
    conditions, (along, up) = walls(random, ENDS[dim][:2], count)
    if smooth := (penalty or random.choice(["l2", "h1"])) == "h1":
        conditions, along, up = [fdi.Neumann()], *[Modes([False] * 2, count)] * 2
    squares, reaction = np.add.outer(up.waves**2, along.waves**2), random.uniform(0.5, 5)
    gains, places, domain = 1 / (squares + reaction), ({}, {}), unit_box(2, size=0.2)
    if dim == 3:
        depth = random.uniform(0.1, 0.4)
        film = random.uniform(0, 5)
        decay = np.sqrt(squares + reaction)
        gains = 1 / (
            decay * np.sinh(np.minimum(decay * depth, 600))
            + film * np.cosh(np.minimum(decay * depth, 600))
        )
        conditions += [fdi.Robin(film, where="top"), fdi.Neumann(where="bottom")]
        places = {"boundary": "top"}, {"boundary": "bottom"}
        domain = mesh_shape(Box([0, 0, 0], [1, 1, depth]), None, 0.3)
    rows = up.means(shape[0])[::-1]
    columns = along.means(shape[1])
    length = random.uniform(0.05, 0.3)
    weights = gains**2 / (1 + smooth * length**2 * squares)
    gram = np.einsum("am,cm,mn,bn,dn->abcd", rows, rows, weights, columns, columns, optimize=True)
    gram = gram.reshape(shape.prod(), -1)
    values = 1 + random.standard_normal(shape) * random.random()
    alpha = np.trace(gram) * 10 ** random.uniform(-4, -1)
    problem = fdi.Problem(
        domain,
        model=fdi.Diffusion(reaction=reaction, boundary=conditions),
        data=fdi.Image(values, **places[0]),
        penalty=fdi.H1(length=length, **places[1]) if smooth else fdi.L2(**places[1]),
    )
    return Known(problem, float(alpha), least_squares(gram, values.ravel(), alpha))


FAMILIES = radial, channel, radial, one_sided, radial, pixels, channel


def intervals(seed, degree=None, family=None, most=1_200, **choices):
    """As in `hypotheses`. `certify` adds a proof where the run has fallen back on an estimate."""
    random, family = np.random.default_rng(seed), family or FAMILIES[seed % len(FAMILIES)]
    problem, alpha, optimum = family(random, **choices)
    most /= 4 if problem.domain.dim == 3 else 1
    vertices = max(int(30 * (most / 30) ** random.random()), problem.domain.vertices)
    settings = {"tolerance": 1e-3, "max_vertices": vertices, "prove": "every-step"}
    # The bounds must hold with little effort in the quadrature too, and that saves minutes in 3D.
    budget = 2_000 if problem.domain.dim == 3 else projection._BUDGET
    quiet = warnings.catch_warnings(action="ignore", category=fdi.InputWarning)
    with (
        quiet,
        patch.object(projection.Effort, "raised", lambda _: None),
        patch.object(projection, "_BUDGET", budget),
    ):
        result = fdi.solve(problem, alpha=alpha, degree=degree, **settings)
        found = list(result.history)
        if result.certificate.kind == "estimated":
            found.append(fdi.certify(problem, alpha, result.source))
    return family.__name__, optimum, [(x.lower, x.upper, x.kind) for x in found], result
