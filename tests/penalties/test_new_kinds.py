"""A penalty, a kind of data and a kind of source each need their classes and one line."""

from functools import cached_property

import numpy as np
import pytest
from firedrake import Constant, TestFunction, TrialFunction, assemble, dx
from known import Known, bump, enclosed, sine_mode, unit_box

import fdinverse as fdi
from adaptivity.parallel import total
from fdinverse.discrete.observations.base import Observed
from fdinverse.discrete.observations.registry import OBSERVATIONS
from fdinverse.discrete.sources.base import SourceSpace
from fdinverse.discrete.sources.densities import density_load
from fdinverse.fem import matrices
from fdinverse.fem.load import Load
from fdinverse.geometry.simplices import Simplices
from fdinverse.optimisers.program import Program
from fdinverse.penalties.ball import DiscreteBall
from fdinverse.penalties.base import NO_DUAL_BOUND, DiscretePenalty
from fdinverse.penalties.registry import PENALTIES
from fdinverse.quadrature.density import Density
from fdinverse.statement.data import Data
from fdinverse.statement.penalties import Penalty


class Ridge(Penalty):
    name = "ridge"


class DiscreteRidge(DiscretePenalty):
    """The L2 penalty once more, without a dual bound."""

    def norm(self, source, weight):
        density = source.densities[0].polynomials
        return self.support.inner(density, density) ** 0.5

    def value(self, norm, alpha):
        return alpha * norm**2 / 2

    def form(self, source, alpha):
        return self.support.form(Constant(alpha / 2) * source**2)

    def program(self, functional, steps, alpha):
        return Program(functional, steps, curvature=alpha * self.sources.mass_blocks(1))

    def natural_alpha(self, forward):
        return 1e-3


@pytest.mark.parallel([1, 2])
def test_a_penalty_without_a_dual_bound_is_estimated(monkeypatch, common_path):
    monkeypatch.setitem(PENALTIES, Ridge, DiscreteRidge)
    l2, alpha, cost = sine_mode(unit_box())
    problem = fdi.Problem(l2.domain, data=l2.data, penalty=Ridge())
    result = enclosed(Known(problem, alpha, cost), "estimated")
    assert result.certificate.assumptions == (NO_DUAL_BOUND,)
    fdi.save(result, common_path)
    assert fdi.load_result(common_path).penalty == "ridge"
    assert isinstance(fdi.load("mother", "source.penalty=ridge").penalty, Ridge)
    # The estimate needs the minimiser, so another source must not get it.
    assert cost in fdi.certify(problem, alpha, result.source.copy(deepcopy=True).assign(0))


class Total(Data):
    """One reading: the state's integral."""

    def __init__(self, value):
        self.value = value

    def within(self, domain):
        return self

    def shown(self, grid, root, degree):
        return np.array([[self.value]]), grid.domain.bounds.mean(axis=0, keepdims=True)


class ObservedTotal(Observed):
    def __init__(self, data, grid, effort):
        self.simplices, self.unresolved = Simplices(grid), np.zeros(grid.size)
        self.values, self.ones = np.array([data.value]), np.array([grid.volume])
        self.gain = grid.volume**0.5

    def of(self, state):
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
def test_a_kind_of_data(monkeypatch):
    """K* 1 is x (1 - x) / 2, whose squared norm is 1/120."""
    monkeypatch.setitem(OBSERVATIONS, Total, ObservedTotal)
    problem = fdi.Problem(unit_box(1), data=Total(3.0), penalty=fdi.L2())
    enclosed(Known(problem, 1 / 120, 3.0**2 / 4), "guaranteed", tolerance=1e-4)


class ContinuousSpace(SourceSpace):
    """Continuous linear sources on the whole domain."""

    def __init__(self, support, system):
        super().__init__(support, system)
        self.space = self.grid.space("CG", 1)
        self.masses = self.volumes = support.lumped(self.space)
        self.live = np.arange(len(self.masses))

    def coupling(self):
        return assemble(TestFunction(self.space) * TrialFunction(self.system.space) * dx).petscmat

    def load(self, source):
        return density_load(source, self.support)

    def means(self, values):
        return self.support.trace(self.function(values)).mean(axis=1)

    def from_means(self, means):
        return Load((Density.constant(self.support, means),)).tested(self.space) / self.masses


@pytest.mark.parallel([1, 2])
def test_a_kind_of_source(monkeypatch):
    class ContinuousBall(DiscreteBall):
        @cached_property
        def sources(self):
            return ContinuousSpace(self.support, self.system)

    monkeypatch.setitem(PENALTIES, fdi.Ball, ContinuousBall)
    result = enclosed(bump(unit_box(), "ball", [0.5, 0.5], 0.45), "guaranteed")
    assert result.source.ufl_element().family() == "Lagrange"
