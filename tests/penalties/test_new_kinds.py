"""A kind of data and a space of sources each need only their classes."""

import numpy as np
import pytest
from firedrake import TestFunction, TrialFunction, assemble, dx
from known import Known, bump, enclosed, unit_box

import fdinverse as fdi
from adaptivity.parallel import total
from fdinverse.fem import matrices
from fdinverse.fem.load import Load
from fdinverse.geometry.simplices import Simplices
from fdinverse.observations.base import ScalarObservation, observe
from fdinverse.penalties.ball import DiscreteBall
from fdinverse.quadrature.density import Density
from fdinverse.unknowns.base import UnknownSpace


class Total(fdi.Sensors):
    """One reading: the state's integral."""

    def __init__(self, value):
        super().__init__([[0.5]], [value])


@observe.register(Total)
class ObservedTotal(ScalarObservation):
    def __init__(self, data, grid, effort):
        self.simplices, self.unresolved = Simplices(grid), np.zeros(grid.size)
        self.values, self.ones = data.values, np.array([grid.volume])
        self.gain = grid.volume**0.5

    def apply(self, state):
        cells = self.simplices
        return np.array([total(cells.comm, cells.volumes * cells.trace(state).mean(axis=1))])

    def load(self, residual, whole=False):
        return Load((Density.constant(self.simplices, residual[0]),))

    def gram(self, space):
        row, comm = self.simplices.lumped(space), self.simplices.comm
        columns = space.dof_dset.lgmap.indices[: len(row)]
        matrix = matrices.from_entries(0, columns, row, (int(comm.rank == 0), len(row)), comm)
        return matrix.transposeMatMult(matrix)


@pytest.mark.parallel([1, 2])
def test_a_kind_of_data():
    """K* 1 is x (1 - x) / 2, whose squared norm is 1/120."""
    problem = fdi.Problem(unit_box(1), data=Total(3.0), penalty=fdi.L2())
    enclosed(Known(problem, 1 / 120, 3.0**2 / 4), "guaranteed", tolerance=1e-4)


class ContinuousSpace(UnknownSpace):
    """Continuous linear sources on the whole domain."""

    def __init__(self, support):
        super().__init__(support)
        self.space = self.grid.space("CG", 1)
        self.masses = self.volumes = support.lumped(self.space)
        self.live = np.arange(len(self.masses))

    def coupling(self, states):
        return assemble(TestFunction(self.space) * TrialFunction(states) * dx).petscmat

    def means(self, values):
        return self.support.trace(self.function(values)).mean(axis=1)

    def from_means(self, means):
        return Load((Density.constant(self.support, means),)).tested(self.space) / self.masses


@pytest.mark.parallel([1, 2])
def test_a_kind_of_source(monkeypatch):
    monkeypatch.setattr(DiscreteBall, "make_space", lambda self, *_: ContinuousSpace(self.support))
    result = enclosed(bump(unit_box(), "ball", [0.5, 0.5], 0.45), "guaranteed")
    assert result.source.ufl_element().family() == "Lagrange"
