"""Users' UFL expressions and forms, freed from the mesh that they were written on."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, cast

import numpy as np
import scipy.special
import ufl
import ufl.classes as node
from firedrake import Constant, Function, MeshGeometry
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_post_traversal

from adaptivity import Domain, transfer
from adaptivity.parallel import joined

from ..coefficients import Coefficient
from ..errors import InputError
from . import bernstein
from .points import CellFinder
from .triangulation import Triangulation

_OPERATORS: dict[type, Callable[..., Any]] = {
    node.Sum: operator.add, node.Product: operator.mul, node.Division: np.divide,
    node.Power: np.float_power, node.Abs: np.abs, node.Sqrt: np.sqrt, node.Exp: np.exp,
    node.Ln: np.log, node.Sin: np.sin, node.Cos: np.cos, node.Tan: np.tan, node.Sinh: np.sinh,
    node.Cosh: np.cosh, node.Tanh: np.tanh, node.Asin: np.arcsin, node.Acos: np.arccos,
    node.Atan: np.arctan, node.Atan2: np.arctan2, node.Erf: scipy.special.erf,
    node.BesselJ: scipy.special.jv, node.BesselY: scipy.special.yv, node.BesselI: scipy.special.iv,
    node.BesselK: scipy.special.kv, node.MinValue: np.minimum, node.MaxValue: np.maximum,
    node.Conditional: np.where, node.LT: np.less, node.GT: np.greater, node.LE: np.less_equal,
    node.GE: np.greater_equal, node.EQ: np.equal, node.NE: np.not_equal,
    node.AndCondition: np.logical_and, node.OrCondition: np.logical_or,
    node.NotCondition: np.logical_not, node.Conj: np.real, node.Real: np.real,
    node.Indexed: lambda tensor, index: tensor[index],
}  # fmt: skip
_POLYNOMIAL = (
    node.Sum, node.Product, node.Indexed, node.MultiIndex, node.SpatialCoordinate,
    node.ConstantValue, node.Conj,
)  # fmt: skip


def from_ufl(expression: ufl.core.expr.Expr, name: str) -> Coefficient:
    """A snapshot: later changes to its Functions and Constants have no effect."""
    if expression.ufl_shape:
        raise InputError(f"{name} must be a scalar, but has the shape {expression.ufl_shape}")
    terminals = list(unique_post_traversal(expression))
    numbers = {c: ufl.as_ufl(float(c)) for c in terminals if _is_number(c)}
    expression = expand_indices(expand_derivatives(ufl.replace(expression, numbers)))
    nodes = list(unique_post_traversal(expression))
    steps = {part: _step(part, name) for part in nodes}

    def evaluate(points: np.ndarray) -> Any:
        values: dict[Any, Any] = {}
        for part, step in steps.items():
            operands = [values[operand] for operand in part.ufl_operands]
            values[part] = step(*operands) if operands else step(points)
        return values[expression]

    polynomial = all(map(_keeps_polynomials, nodes))
    degree = _degree(expression) if polynomial else None
    return Coefficient(evaluate, degree)


def _is_number(part: Any) -> bool:
    real = isinstance(part, Function) and part.ufl_element().family() == "Real"
    return (real or isinstance(part, Constant)) and not part.ufl_shape


def _keeps_polynomials(part: Any) -> bool:
    if isinstance(part, node.Power):
        return isinstance(part.ufl_operands[1], node.IntValue) and int(part.ufl_operands[1]) >= 0
    if isinstance(part, node.Division):
        return isinstance(part.ufl_operands[1], node.ScalarValue)
    return isinstance(part, (*_POLYNOMIAL, Constant))


def _degree(part: Any) -> int:
    if isinstance(part, node.Power):
        base, exponent = cast(Any, part.ufl_operands)
        return _degree(base) * int(exponent)
    degrees = [_degree(operand) for operand in part.ufl_operands]
    combine = operator.add if isinstance(part, node.Product) else max
    return reduce(combine, degrees, int(isinstance(part, node.SpatialCoordinate)))


def _step(part: Any, name: str) -> Callable[..., Any]:
    if isinstance(part, node.SpatialCoordinate):
        return np.transpose
    if isinstance(part, node.MultiIndex):
        return lambda _: tuple(map(int, part))
    if isinstance(part, node.ScalarValue | node.Zero):
        return lambda _: float(part)
    if isinstance(part, Constant):
        values = part.values().reshape(part.ufl_shape).copy()
        return lambda _: values
    if isinstance(part, Function) and not part.ufl_shape:
        return _sampler(part)
    if type(part) not in _OPERATORS:
        raise InputError(
            f"{name} holds a {type(part).__name__}; interpolate it into a scalar Function first"
        )
    return _OPERATORS[type(part)]


def _sampler(function: Function) -> Callable[[np.ndarray], np.ndarray]:
    """Every rank keeps the whole function, like any other data. It is NaN off its mesh."""
    grid = Triangulation(Domain.from_mesh(function.function_space().mesh()))
    degree = function.ufl_element().embedded_superdegree
    element = function.function_space().finat_element.fiat_equivalent
    basis = element.tabulate(0, bernstein.lattice(grid.dim, degree)[:, 1:])[(0,) * grid.dim]
    nodal = function.dat.data_ro_with_halos[grid.nodes(function.function_space())]
    polynomials = joined(grid.comm, nodal @ basis @ bernstein.from_values(grid.dim, degree))
    find = CellFinder(joined(grid.comm, grid.corners), joined(grid.comm, grid.slopes))

    def sample(points: np.ndarray) -> np.ndarray:
        cells, barycentric = find(points)
        values = np.einsum("pi,ip->p", polynomials[cells], bernstein.basis(barycentric, degree))
        # A refined curved boundary reaches a little beyond the function's mesh.
        return np.where(barycentric.min(axis=1) > -0.3, values, np.nan)

    return sample


def moved(form: ufl.Form, test: Any, trial: Any) -> ufl.Form:
    """The bilinear form with these arguments, and with everything in it on their mesh."""
    mesh: MeshGeometry = test.function_space().mesh()

    def move(part: Any, *operands: Any) -> Any:
        if isinstance(part, node.Argument):
            return (test, trial)[part.number()]
        if isinstance(part, node.GeometricQuantity):
            return type(part)(mesh)
        if _is_number(part) and isinstance(part, Function):
            return Constant(float(part))
        if isinstance(part, Function) and part.function_space().mesh() is not mesh:
            return transfer(part, mesh)
        return part._ufl_expr_reconstruct_(*operands) if operands else part

    return ufl.Form(
        [
            integral.reconstruct(integrand=map_expr_dag(move, integral.integrand()), domain=mesh)
            for integral in form.integrals()
        ]
    )
