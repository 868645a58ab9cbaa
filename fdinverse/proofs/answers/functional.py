"""A question on one mesh, as a linear function of the source and the state."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry import bernstein
from ...geometry.cuts import placed_in
from ...geometry.simplices import Simplices
from ...quadrature.density import Density
from ...quadrature.projection import project
from ...statement.places import Place, region_mask
from ...statement.questions import Integral, Question, StateAt
from ...unknowns.limits import Band

SAMPLED = "the quadrature of the question's function is estimated from samples, not bounded"


@dataclass(frozen=True, eq=False)
class Functional:
    """The number ∫ q source + Σ weights · state at all questions' points + ∫ density state.

    On the support q is `function` times the indicator of a set. That is 1 on the simplices
    `inside`, and unknown on those that are `cut`; `covered` has its values at the lattice.
    """

    function: Band
    inside: np.ndarray
    cut: np.ndarray
    covered: np.ndarray
    weights: np.ndarray
    density: Density | None = None
    beyond: float = 0.0  # the largest size of that density between the mesh and round rims

    @classmethod
    def indicator(cls, support: Simplices, mask: np.ndarray, points: int) -> "Functional":
        ones = np.ones((len(support), len(bernstein.indices(support.dim))))
        return cls(Band(ones, ones), mask, mask & False, mask[:, None] * ones, np.zeros(points))

    @classmethod
    def of(cls, question: Question, support: Simplices, own: np.ndarray) -> "Functional":
        """Return the functional of a question.

        `own` marks its points among those of all questions.
        """
        nothing = cls.indicator(support, np.zeros(len(support), dtype=bool), len(own))
        if isinstance(question, StateAt):
            nothing.weights[own] = question.weights
            return nothing
        if question.of_state:
            density = project(question.function, Place(question.region).on(support.grid))
            return replace(nothing, density=density)
        return replace(nothing, **_placed(question, support))

    @property
    def band(self) -> Band:
        """A band that encloses q."""
        below, above, assumptions = self.function
        inside, cut = self.inside[:, None], self.cut[:, None]
        below = np.where(inside, below, cut * np.minimum(below, 0))
        return Band(below, np.where(inside, above, cut * np.maximum(above, 0)), assumptions)

    @property
    def assumptions(self) -> frozenset[str]:
        return self.function.assumptions | (
            {SAMPLED} if self.density and self.density.sampled else set()
        )

    @property
    def is_of_state(self) -> bool:
        return self.density is not None or bool(self.weights.any())

    def negated(self) -> "Functional":
        density = self.density and replace(self.density, polynomials=-self.density.polynomials)
        return replace(
            self, function=self.function.negated(), weights=-self.weights, density=density
        )

    def shifted(self, level: float) -> "Functional":
        """Return the functional with a constant subtracted from its function."""
        below, above, assumptions = self.function
        return replace(self, function=Band(below - level, above - level, assumptions))

    def mass(self) -> "Functional":
        """Return the functional with the function 1, which measures the mass in the same place."""
        return replace(self, function=Band(*np.ones((2, *self.covered.shape))))


def _placed(question: Integral, support: Simplices) -> dict:
    grid, lattice = support.grid, bernstein.lattice(support.dim)
    inside = meets = np.ones(len(support), dtype=bool)
    if question.region is not None:
        inside = meets = region_mask(grid, question.region)[support.cells]
    elif question.shape is not None:
        inside, meets = placed_in(question.shape, support.corners, grid.domain)
    cut, covered = meets & ~inside, inside[:, None] * np.ones(len(lattice))
    if question.shape is not None:
        points = (lattice @ support.corners[cut]).reshape(-1, 1, grid.dim)
        covered[cut] = placed_in(question.shape, points, grid.domain)[0].reshape(-1, len(lattice))
    # The function need not be defined anywhere else.
    band = Band.around(
        question.function, Simplices(grid, support.spread(meets) > 0), bernstein.CUBIC
    )
    below, above = np.zeros((2, *covered.shape))
    below[meets], above[meets] = band.below, band.above
    return {
        "function": Band(below, above, band.assumptions),
        "inside": inside,
        "cut": cut,
        "covered": covered,
    }
