"""A survey as experiments on the diffusion equation, with the complete electrode model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity.parallel import summed

from ..fem import matrices
from ..fem.matrices import Matrix
from ..geometry.internals import Space
from ..observations.survey import SurveyObservation
from ..physics.base import StateSolver
from .base import LeastSquares, LinearStep
from .contacts import Contacts, ContactStep
from .least_squares import DenseLeastSquares
from .scalar import ScalarState
from .steady import Experiments, Steady, SteadyState
from .transfers import Transfers


@dataclass(frozen=True, eq=False)
class SurveyExperiments(Experiments):
    """The experiments of a survey. The `baseline` is what the unchanged medium should read.

    `gains` are the factors by which each row's true strength exceeds its stated one.
    """

    observed: SurveyObservation
    transfers: Transfers
    contacts: Contacts
    baseline: np.ndarray | float = 0.0
    gains: np.ndarray | float = 1.0

    @property
    def data(self) -> np.ndarray:
        return self.observed.values / self.gains + self.baseline

    def operator(self, matrix: Matrix, space: Space) -> Matrix:
        if len(contacts := self.contacts.values):
            matrix.axpy(1.0, self.observed.stations.shunts(space, contacts))
        return matrix

    def states(self, solver: StateSolver) -> np.ndarray:
        transfers = self.transfers
        driven = solver.responses(self.observed.stations.loads(solver.space)[:, transfers.driven])
        return np.hstack([driven, super().states(solver)]) if transfers.has_background else driven

    def read(self, space: Space, states: np.ndarray) -> np.ndarray:
        return self.transfers.scaled @ self.transfers.of(self.observed.stations.read(space, states))

    def readings(self, space: Space, states: np.ndarray) -> np.ndarray:
        return self.read(space, states) + self.transfers.scaled @ self.drops(self.contacts.values)

    def drops(self, contacts: np.ndarray) -> np.ndarray:
        """Return what the contacts add to each transfer.

        A driven electrode's voltage exceeds the state's mean by contact times current density.
        """
        stations, driven = self.observed.stations, self.transfers.driven
        resistances = np.zeros(len(stations.areas))
        resistances[stations.electrodes] = contacts / stations.areas[stations.electrodes]
        table = np.zeros((len(resistances), self.transfers.strengths.shape[1]))
        table[driven, np.arange(len(driven))] = resistances[driven]
        return self.transfers.of(table)

    def adjoints(self, at: SteadyState, vector: np.ndarray) -> np.ndarray:
        assert isinstance(at, SurveyState)
        vector = self.observed.survey.decorrelated(vector)
        weights = self.observed.plain_probes.T @ (vector[:, None] * self.transfers.strengths)
        return at.station_fields @ weights

    def solved(self, forward: Steady, values: np.ndarray, solver: StateSolver) -> "SurveyState":
        return SurveyState(forward, values, solver, self.states(solver))


class SurveyState(ScalarState):
    """A survey's linearisation. A Gauss-Newton step from here moves the free contacts too."""

    experiments: SurveyExperiments

    @property
    def state(self) -> Function:
        """The state of the first row."""
        return self.solver.function(self.states @ self.experiments.transfers.strengths[0])

    @property
    def as_given(self) -> np.ndarray:
        """The readings in the user's unit, also those of the rows that are left out."""
        experiments, transfers = self.experiments, self.experiments.transfers
        read = transfers.of(experiments.observed.stations.read(self.solver.space, self.states))
        return transfers.as_given @ (read + experiments.drops(experiments.contacts.values))

    @cached_property
    def station_fields(self) -> np.ndarray:
        """The adjoint field of each station. In a symmetric model the driven ones are states."""
        fields = self.experiments.observed.stations.loads(self.solver.space).copy()
        rest, driven = np.ones(fields.shape[1], bool), self.experiments.transfers.driven
        if self.experiments.transfers.is_symmetric:
            fields[:, driven], rest[driven] = self.states[:, : len(driven)], False
        if rest.any():
            fields[:, rest] = self.solver.adjoints(fields[:, rest])
        return fields

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The matrix of J*, with a column for each reduced reading."""
        transfers, columns = self.experiments.transfers, []
        for state, coupling in enumerate(self.couplings()):
            if len(readers := transfers.stations[transfers.states == state]):
                columns.append(matrices.times_columns(coupling, self.station_fields[:, readers]))
        return transfers.combined(np.hstack(columns))[self.forward.space.live]

    def contact_derivatives(self) -> np.ndarray:
        """Return the derivatives of the reduced readings, with a row for each electrode."""
        experiments, contacts = self.experiments, self.experiments.contacts.values
        stations, transfers = experiments.observed.stations, experiments.transfers
        shunted = stations.shunted(self.solver.space, self.station_fields, self.states)
        rows = [
            transfers.of(table) / contact**2 + experiments.drops(unit)
            for table, contact, unit in zip(shunted, contacts, np.eye(len(contacts)), strict=True)
        ]
        return transfers.combined(np.array(rows))

    def with_contacts(self, change: np.ndarray) -> Steady:
        """Return the forward map after a change of the contacts."""
        experiments = replace(self.experiments, contacts=self.experiments.contacts.moved(change))
        return replace(self.forward, experiments=experiments)

    def least_squares(self) -> LeastSquares:
        return self._model(self._contact_step)

    def step(self, minimise: Callable[[LeastSquares], np.ndarray]) -> LinearStep:
        """Take a step. A contact that it would push past its limit is held, and the
        step repeated.
        """
        contact_step, transfers = self._contact_step, self.experiments.transfers
        reduced, moves = transfers.reduced(self.residual), 0 * self.experiments.contacts.values
        while True:
            model = self._model(contact_step)
            change = (target := minimise(model)) - self.values
            left = reduced - summed(model.comm, change @ self.jacobian)
            if contact_step is None:
                break
            moves = contact_step.change(left)
            if (holding := contact_step.holding(moves)) is None:
                left = contact_step.eliminated(contact_step.eliminated(left))
                break
            contact_step = holding
        residual = self.residual + transfers.expanded(left - reduced)
        return LinearStep(
            target,
            model.value(target),
            lambda: residual,
            lambda share: self.with_contacts(share * moves).at(self.values + share * change),
        )

    @cached_property
    def _contact_step(self) -> ContactStep | None:
        if not (contacts := self.experiments.contacts).are_free.any():
            return None
        reduced = self.experiments.transfers.reduced(self.residual)
        return ContactStep.of(
            contacts, self.contact_derivatives(), reduced, np.mean(self.residual**2)
        )

    def _model(self, contact_step: ContactStep | None) -> LeastSquares:
        reduced = self.experiments.transfers.reduced
        eliminated = np.asarray if contact_step is None else contact_step.eliminated
        unreachable = max(self.misfit**2 - np.square(reduced(self.residual)).sum(), 0.0) / 2
        columns = eliminated(self.jacobian)
        return DenseLeastSquares(
            self, columns, None, None, lambda x: eliminated(reduced(x)), unreachable
        )
