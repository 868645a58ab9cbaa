"""A steady equation that may be off, at the price |F|² / 2ε² in the dual of an energy norm."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from adaptivity.parallel import total

from ...errors import InputError, NotConverged
from ...fem import linear, matrices
from ...fem.any_space import Assembler
from ...physics.general.weak_form import Point, WeakForm
from ..assembled import ImperfectLeastSquares, Matrices
from ..base import LeastSquares, LinearStep
from .chain import Chain, States
from .iterates import Iterate

_MOST_STEPS, _SETTLED = 30, 1e-12  # of Gauss-Newton for the state alone, and its last gain


class Energy:
    """The energy's matrix times ε², which is 0 at the Dirichlet unknowns. `point` is the start."""

    def __init__(self, form: WeakForm, point: Point, error: float) -> None:
        given, free = form.pde.energy, ~form.fixed
        form.set(point)
        self.slack = form.symmetric_part(point) if given is None else Assembler(given).matrix()
        matrices.scale(self.slack, error**2 * free, free)
        regular = self.slack.copy()
        matrices.add_to_diagonal(regular, form.fixed * matrices.mean_diagonal(regular))
        options = {
            **linear.MUMPS,
            "pc_type": "cholesky",
            "mat_mumps_icntl_13": 1,
            "mat_mumps_icntl_24": 1,
        }
        self._solve, self._comm = linear.LinearSolver(regular, "energy", options), form.comm
        try:
            self._solve(0.0 * free)
            is_definite = not any(self._solve.ksp.getPC().getFactorMatrix().getInertia()[:2])
        except NotConverged:
            is_definite = False
        if len(form.modes_at(point)) or not is_definite:
            raise InputError(
                "the model's error needs an energy that is positive definite; give a Dirichlet "
                "side, or give a PDE its energy"
            )

    def price(self, defect: np.ndarray) -> float:
        return total(self._comm, defect * self._solve(defect)) / 2


class Imperfect(Iterate):
    """A state and an unknown that are both free, but for the state's Dirichlet values."""

    def __init__(self, chain: Chain, values: np.ndarray, states: States, energy: Energy) -> None:
        form, self._energy = chain.stages[0].form, energy
        given = form.dirichlet_values(chain.point(0, values, [], states[0]))
        super().__init__(chain, values, [np.where(form.fixed, given, states[0])])

    @cached_property
    def residual(self) -> np.ndarray:  # type: ignore[override]
        return self.own_residual

    @cached_property
    def value(self) -> float:
        return self.misfit**2 / 2 + self._energy.price(self.defects[0])

    def least_squares(self) -> ImperfectLeastSquares:
        return self._model

    def matrices(self) -> Matrices:
        return super().matrices()._replace(slack=self._energy.slack)

    def adjoints(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return the adjoint of the linearised problem, which stands in for that of `vector`."""
        return [self._model.best_state(self.values)[1]]

    def second_order(self, direction: np.ndarray) -> np.ndarray:
        raise InputError("with the model's error, only a linear equation has a reduced Hessian")

    def step(self, minimise: Callable[[LeastSquares], np.ndarray]) -> LinearStep:
        target = minimise(self._model)
        change, adjoint = self._model.best_state(target)
        residual = self.residual - self.tangent.read([change])
        value = self.chain.measured.misfit(residual) ** 2 / 2 + self._model.departure(adjoint)
        return LinearStep(target, value, lambda: residual, partial(self._towards, target, change))

    def settled(self, values: np.ndarray | None = None) -> Iterate:
        at = self if values is None else Imperfect(self.chain, values, self.states, self._energy)
        for _ in range(_MOST_STEPS):
            step = at.step(lambda model: model.origin)
            if at.value - step.misfit_term <= _SETTLED * at.value:
                break
            trials = (step.taken(share) for share in 0.5 ** np.arange(8))
            if (better := next((x for x in trials if x.value < at.value), None)) is None:
                break
            assert isinstance(better, Imperfect)
            at = better
        return at

    @cached_property
    def _model(self) -> ImperfectLeastSquares:
        def pull(vector: np.ndarray) -> np.ndarray:
            return self.tangent.pulled(vector, 0)

        return ImperfectLeastSquares(self, self.matrices, pull, self.defects[0])

    def _towards(self, target: np.ndarray, change: np.ndarray, share: float) -> "Imperfect":
        """Take a share of a step, and correct for the equation's curvature if that pays."""
        values, state = (
            self.values + share * (target - self.values),
            self.states[0] + share * change,
        )
        moved = Imperfect(self.chain, values, [state], self._energy)
        moved.require_signs()
        source = self.tangent.source(values - self.values, 0)
        linear = self.defects[0] + matrices.multiply(self._model.matrices.operator, share * change)
        correction = self._model.solved(0 * source, linear - source - moved.defects[0])[0]
        corrected = Imperfect(self.chain, values, [state + correction], self._energy)
        with suppress(NotConverged):
            corrected.require_signs()
            moved = min(moved, corrected, key=lambda x: x.value)
        return moved
