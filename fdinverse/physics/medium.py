"""The diffusion equation as a `Physics`, whose coefficients an unknown may scale."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import ufl
from firedrake import Argument, Function
from ufl import dx, grad, inner
from ufl.core.expr import Expr

from adaptivity.errors import format_point
from adaptivity.parallel import anywhere

from ..fem.matrices import Matrix
from ..functions.coefficients import Coefficient
from ..geometry.simplices import Simplices
from ..quadrature.density import Density
from .equation import Equation
from .system import System

_ROUGH = 0.03  # if cubics leave this share of a function's variance in a cell, it jumps there


@dataclass(frozen=True, eq=False)
class Medium:
    """The diffusion equation, whose fields "diffusion" and "reaction" scale its coefficients."""

    system: System  # the model's own, whose elements and choice of solver this shares
    diffusion: Expr
    reaction: Expr | None

    @classmethod
    def of(cls, system: System) -> "Medium":
        equation = system.equation
        rows = [
            [smooth(entry, positive=i == j) for j, entry in enumerate(row)]
            for i, row in enumerate(equation.diffusion.entries)
        ]
        diffusion = rows[0][0] if len(rows) == 1 else ufl.as_matrix(rows)
        has_reaction = anywhere(system.comm, equation.reaction.means)
        return cls(system, diffusion, smooth(equation.reaction, True) if has_reaction else None)

    def residual(self, state: Expr, test: Argument, fields: Mapping[str, Expr]) -> ufl.Form:
        energy = inner(self.diffusion * fields.get("diffusion", 1) * grad(state), grad(test))
        if self.reaction is not None:
            energy += self.reaction * fields.get("reaction", 1) * state * test
        # With a fixed rule, each derivative is exactly that of the discrete cost.
        cells = dx(degree=2 * test.ufl_element().degree())
        return energy * cells + self.system.equation.flow_and_robin(state, test)

    def solver(self, fields: Mapping[str, Expr], operator: Callable[..., Matrix]) -> System:
        return replace(self.system, assemble=operator)


def is_smooth(density: Density) -> np.ndarray:
    """Return whether a cubic represents a function well on each simplex."""
    return density.remainders <= _ROUGH * density.variances + (1e-6 * density.means) ** 2


def smooth(density: Density, positive: bool = False) -> Function:
    """Return a function's cubics, but its mean in cells where they would swing about a jump."""
    grid, cubics = density.simplices.grid, density.polynomials
    kept = is_smooth(density) & ((cubics > 0).all(axis=1) | (not positive))
    cubics = density.simplices.spread(np.where(kept[:, None], cubics, density.means[:, None]))
    return grid.piecewise(cubics)


def require_reaction(equation: Equation, support: Simplices) -> None:
    """Refuse to scale a reaction that is 0 somewhere on the support."""
    complaint, grid = None, equation.grid
    for corners in grid.corners[support.mask & (equation.reaction.means <= 0)][:1]:
        complaint = (
            "an unknown reaction needs a positive model.reaction as its prior, but that is 0 near "
            f"{format_point(grid.domain.to_user(corners.mean(axis=0)))}; give it, or a region"
        )
    Coefficient.refuse(complaint, grid.comm)
