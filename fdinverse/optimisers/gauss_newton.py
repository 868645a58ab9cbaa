"""Gauss-Newton with a line search, as a TAO solver. Each step solves a linear source problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import ReducedFunctional

from adaptivity.parallel import largest

from ..discrete.sources.base import SourceSpace
from ..errors import NotConverged
from .tao import Context

MOST_STEPS = 40
_LONGEST = 3.0  # change of u in one step
_SUFFICIENT, _HALVINGS = 0.15, 10  # the share of its promise that a step must keep
_FIRST_ACCURACY = 0.03


class Proposal(NamedTuple):
    """The minimiser of the linearised cost, and how much less than the present cost that is."""

    target: np.ndarray
    decrease: float
    accompany: Callable[[float], None]  # moves all else that is fitted by this share of its step


class Outcome(NamedTuple):
    values: np.ndarray
    steps: int
    is_converged: bool
    failure: str | None


@dataclass(eq=False)
class GaussNewton(Context):
    """Minimises the functional plus the `rest` of the penalty, which has no derivative.

    `propose` takes a point, and the relative accuracy that its linear problem needs. The method
    ends once a step promises less than `tolerance` times the cost, or than the `floor`.
    """

    functional: ReducedFunctional
    sources: SourceSpace
    rest: Callable[[np.ndarray], float]
    propose: Callable[[np.ndarray, float], Proposal]
    tolerance: float
    floor: float
    most_steps: int = MOST_STEPS

    def minimum(self, start: np.ndarray) -> Outcome:
        self._best = start
        self._failure: Exception | None = None  # of the last evaluation
        solution = PETSc.Vec().createWithArray(start.copy(), comm=self.sources.comm)
        tao = PETSc.TAO().create(self.sources.comm)
        tao.setSolution(solution)
        tao.setObjective(self._objective)
        tao.setGradient(self._gradient, solution.duplicate())
        tao.setType(PETSc.TAO.Type.PYTHON)
        tao.setPythonContext(self)
        tao.setOptionsPrefix("fdinverse_coefficient_")
        tao.setFromOptions()
        tao.solve()
        steps, reason = tao.getIterationNumber(), tao.getConvergedReason()
        tao.destroy()
        if self.error is not None and not isinstance(self.error, NotConverged):
            raise self.error
        return Outcome(self._best, steps, reason > 0, str(self.error) if self.error else None)

    def solve(self, tao: PETSc.TAO) -> None:
        """TAO calls it."""
        with self._keeping_errors(tao):
            tao.setConvergedReason(self._iterate(tao))

    def _iterate(self, tao: PETSc.TAO) -> int:
        cost, accuracy, length = self._cost(tao, self._best), _FIRST_ACCURACY, 1.0
        for step in range(self.most_steps):
            tao.setIterationNumber(step + 1)
            accuracy = max(accuracy, self.tolerance)
            proposal = self.propose(self._best, accuracy)
            tao.monitor(step + 1, cost, abs(proposal.decrease), step=length)
            if proposal.decrease > max(self.tolerance * cost, self.floor):
                cost, length = self._searched(tao, cost, proposal, min(1.0, 4 * length))
                accuracy = min(accuracy, 0.3 * proposal.decrease / (cost or 1.0))
            elif accuracy > self.tolerance:
                accuracy = self.tolerance
            else:
                return PETSc.TAO.ConvergedReason.CONVERGED_USER
        return PETSc.TAO.ConvergedReason.DIVERGED_MAXITS

    def _searched(
        self, tao: PETSc.TAO, cost: float, proposal: Proposal, length: float
    ) -> tuple[float, float]:
        """Armijo's rule. The linearised cost is convex, so a part of the step promises its part."""
        step = proposal.target - self._best
        length = min(length, _LONGEST / max(largest(self.sources.comm, np.abs(step)), _LONGEST))
        for share in length / 2.0 ** np.arange(_HALVINGS):
            proposal.accompany(share)
            try:
                found = self._cost(tao, self._best + share * step)
            except NotConverged:
                continue
            if found <= cost - _SUFFICIENT * share * proposal.decrease:
                self._best = self._best + share * step
                return found, share
        proposal.accompany(0.0)
        raise NotConverged(
            f"no part of a Gauss-Newton step lowers the cost, though the step promises "
            f"{proposal.decrease / cost:.2g} of it; raise alpha, or give bounds"
        )

    def _cost(self, tao: PETSc.TAO, values: np.ndarray) -> float:
        tao.getSolution().array[:], self._failure = values, None
        cost = tao.computeObjective(tao.getSolution())
        if self._failure is not None:
            raise self._failure
        return cost

    def _objective(self, tao: PETSc.TAO, point: PETSc.Vec) -> float:
        values = point.array_r.copy()
        try:
            return float(self.functional(self.sources.function(values))) + self.rest(values)
        except Exception as error:
            self._failure = error
            return np.inf

    def _gradient(self, tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> None:
        """Of the smooth part."""
        self._objective(tao, point)
        gradient.array[:] = self.sources.values(self.functional.derivative())
