"""Equations of the user's own, each with an optimum that is manufactured.

A state y and an adjoint p are chosen. The optimal control is then p / alpha, the forcing is what
makes y its state, and the data are y plus the adjoint operator applied to p.
"""

from functools import cache
from typing import NamedTuple

import firedrake as fd
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    TestFunction,
    TestFunctions,
    VectorFunctionSpace,
    as_vector,
    div,
    dot,
    dS,
    ds,
    dx,
    grad,
    inner,
    pi,
    sin,
    split,
    sym,
)

import fdinverse as fdi

ALPHA = 1e-2


class Optimum(NamedTuple):
    control: object
    forcing: object
    data: object
    residual: object  # the data less the state


def optimum_of(state, adjoint, operator, transposed=None):
    control, residual = adjoint / ALPHA, (transposed or operator)(adjoint)
    return Optimum(control, operator(state) - control, state + residual, residual)


def bump(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return x, y, sin(pi * x) * sin(pi * y)


class Manufactured:
    measure = dx
    tolerance = 5e-5  # which takes three meshes or more

    def __init__(self, **options):
        self.options = options

    def problem(self, cells=4, penalty=None):
        mesh = fd.UnitSquareMesh(cells, cells)
        data, settings = fdi.Field(self.optimum(mesh).data), fdi.Settings(alpha=ALPHA)
        return fdi.Problem(
            mesh, model=self, data=data, penalty=penalty or fdi.L2(), settings=settings
        )

    @classmethod
    @cache
    def cost(cls):
        found = cls().optimum(fd.UnitSquareMesh(6, 6))
        misfit = fd.assemble(inner(found.residual, found.residual) * dx(degree=16))
        penalty = fd.assemble(inner(found.control, found.control) * cls.measure(degree=16))
        return (misfit + ALPHA * penalty) / 2

    def distance(self, result):
        """Return the relative distance of a result's control from the optimal one."""
        best, measure = self.optimum(result.mesh).control, self.measure(degree=8)
        error = result.source - best
        return (
            fd.assemble(inner(error, error) * measure) / fd.assemble(inner(best, best) * measure)
        ) ** 0.5


def stress(u):
    return 2 * sym(grad(u)) + 3 * div(u) * fd.Identity(2)


class Elasticity(Manufactured):
    tolerance = 5e-6

    def optimum(self, mesh):
        x, y, s = bump(mesh)
        state, adjoint = as_vector([s, x * s]), 0.01 * as_vector([y * s, -s])
        return optimum_of(state, adjoint, lambda u: -div(stress(u)))

    def __call__(self, mesh):
        space = VectorFunctionSpace(mesh, "CG", 2)
        u, v, f = Function(space), TestFunction(space), Function(VectorFunctionSpace(mesh, "DG", 1))
        form = inner(stress(u), grad(v)) * dx - inner(f + self.optimum(mesh).forcing, v) * dx
        return fdi.PDE(form, u, control=f, bcs=DirichletBC(space, 0, "on_boundary"), **self.options)


class Stokes(Manufactured):
    def optimum(self, mesh):
        x, y, s = bump(mesh)
        state, adjoint = fd.curl(s**2), 0.002 * fd.curl((1 + x) * s**2)
        return optimum_of(state, adjoint, lambda u: -div(grad(u)) + 0.1 * grad(x * y))

    def __call__(self, mesh):
        space = VectorFunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "CG", 1)
        z, f = Function(space), Function(VectorFunctionSpace(mesh, "CG", 1))
        (u, p), (v, q) = split(z), TestFunctions(space)
        form = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
        form -= inner(f + self.optimum(mesh).forcing, v) * dx
        pressure = fd.VectorSpaceBasis(constant=True, comm=mesh.comm)
        options = {"nullspace": fd.MixedVectorSpaceBasis(space, [space.sub(0), pressure])}
        walls = DirichletBC(space.sub(0), 0, "on_boundary")
        return fdi.PDE(form, z, control=f, bcs=walls, observed=u, **options | self.options)


class Transport(Manufactured):
    """Upwind discontinuous elements. Nothing flows in, and the adjoint is 0 at the outflow."""

    flow = as_vector([1.0, 0.5])

    def optimum(self, mesh):
        x, y, s = bump(mesh)
        return optimum_of(
            sin(2 * x) * sin(3 * y),
            0.02 * s,
            lambda u: dot(self.flow, grad(u)) + u,
            lambda p: -dot(self.flow, grad(p)) + p,
        )

    def __call__(self, mesh):
        space = FunctionSpace(mesh, "DG", 1)
        u, v, f = Function(space), TestFunction(space), Function(space)
        out = fd.max_value(dot(self.flow, fd.FacetNormal(mesh)), 0)
        form = (u * (v - dot(self.flow, grad(v))) - (f + self.optimum(mesh).forcing) * v) * dx
        form += fd.jump(out * u) * fd.jump(v) * dS + out * u * v * ds
        return fdi.PDE(form, u, control=f, **self.options)


class Helmholtz(Manufactured):
    """The real and the imaginary part of a damped wave, with a control for each."""

    factors = fd.as_matrix([[-60.0, -8.0], [8.0, -60.0]])

    def optimum(self, mesh):
        x, y, s = bump(mesh)
        return optimum_of(
            as_vector([s * fd.cos(4 * x), s * sin(4 * x)]),
            0.01 * as_vector([s * y, s * fd.cos(3 * y)]),
            lambda u: -div(grad(u)) + self.factors * u,
            lambda p: -div(grad(p)) + self.factors.T * p,
        )

    def __call__(self, mesh):
        one, linear = FunctionSpace(mesh, "CG", 2), FunctionSpace(mesh, "DG", 1)
        space = one * one
        u, v, f = Function(space), TestFunction(space), Function(linear * linear)
        load = self.factors * u - f - self.optimum(mesh).forcing
        bcs = [DirichletBC(part, 0, "on_boundary") for part in space]
        form = (inner(grad(u), grad(v)) + inner(load, v)) * dx
        return fdi.PDE(form, u, control=f, bcs=bcs, **self.options)


class DirichletControl(Manufactured):
    """The control is the boundary value, and is optimal where alpha times it is -dp/dn."""

    measure, tolerance = ds, 1e-3

    def optimum(self, mesh):
        x, y, s = bump(mesh)
        state, adjoint = sin(pi * x) + sin(pi * y), ALPHA / pi * s
        return Optimum(state, -div(grad(state)), state - div(grad(adjoint)), -div(grad(adjoint)))

    def __call__(self, mesh):
        space = FunctionSpace(mesh, "CG", 1)
        u, v, g = Function(space), TestFunction(space), Function(space)
        form = (inner(grad(u), grad(v)) - self.optimum(mesh).forcing * v) * dx
        return fdi.PDE(form, u, control=g, bcs=DirichletBC(space, g, "on_boundary"), **self.options)


class Coefficient(Manufactured):
    """A nonlinear diffusion, and a control that multiplies the state."""

    def optimum(self, mesh):
        x, y, s = bump(mesh)
        state, adjoint = 1 + x * s, 0.02 * s
        control, diffusion = state * adjoint / ALPHA, 1 + state**2
        residual = -diffusion * div(grad(adjoint)) - control * adjoint
        forcing = -div(diffusion * grad(state)) - control * state
        return Optimum(control, forcing, state + residual, residual)

    def __call__(self, mesh):
        space = FunctionSpace(mesh, "CG", 2)
        u, v, c = Function(space), TestFunction(space), Function(FunctionSpace(mesh, "DG", 1))
        form = (1 + u**2) * inner(grad(u), grad(v)) - (c * u + self.optimum(mesh).forcing) * v
        rim = DirichletBC(space, 1, "on_boundary")
        return fdi.PDE(form * dx, u, control=c, bcs=rim, **self.options)


EQUATIONS = Elasticity, Stokes, Transport, Helmholtz, DirichletControl, Coefficient
