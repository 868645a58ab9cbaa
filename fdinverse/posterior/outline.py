"""The few numbers of a posterior that must settle as the mesh is refined."""

from functools import cached_property
from typing import Any

import numpy as np

from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import total

from ..unknowns.continuous import ContinuousSpace
from .design import Ranking, ranked
from .laplace import Laplace
from .quantities import ParameterValues, quantities_of

OF_MEANS, OF_DEVIATIONS = 0.1, 0.03  # in deviations: what a refinement may still change of them
_BEND, _RISE = 0.03, 0.4  # of the deviation on a simplex: its interpolant's error, and its range
_WATCHED = 64  # nodes
_SEEN = 0.2  # of the largest share of the variance that the data explain at any node


class Outline:
    """A linearised posterior with the user's `questions`, the `parameters` and some `nodes`."""

    def __init__(self, laplace: Laplace) -> None:
        self.laplace, self.joint = laplace, laplace.joint
        self.questions, self.parameters = quantities_of(laplace), ParameterValues(laplace)
        self.quantities = [*self.questions, self.parameters]

    @cached_property
    def nodes(self) -> np.ndarray:
        """Some nodes that stand for the map, spread evenly over where the data see the field."""
        if self.joint.penalty is None:
            return np.empty(0, dtype=int)
        order, explained = self.joint.penalty.field.ancestry.order, self.laplace.explained
        return order[explained[order] >= _SEEN * explained.max()][:_WATCHED]

    @property
    def is_on_mesh(self) -> bool:
        """Whether there is a field of position. A history lives on the steps."""
        penalty = self.joint.penalty
        return penalty is not None and penalty.support.grid is self.joint.discrete.grid

    @cached_property
    def gradients(self) -> np.ndarray:
        return np.hstack([x.gradients for x in self.quantities])

    @cached_property
    def moments(self) -> np.ndarray:
        """The means and the deviations of all quantities, as two rows."""
        means = [x.linearised(self.laplace.mean, self.joint.point) for x in self.quantities]
        return np.array([np.concatenate(means), self.laplace.deviations(self.gradients)])

    @cached_property
    def ranking(self) -> Ranking:
        """The candidates' ranking on this mesh. Only a problem with a design has one."""
        design: Any = self.joint.problem.design
        names = [name for x in self.quantities for name in x.names]
        goal = None if design.question is None else self.gradients[:, names.index(design.question)]
        return ranked(design, self.laplace, goal)

    def shortfall_after(self, earlier: "Outline") -> float:
        """Return how many times too much has changed since a coarser mesh, or longer steps."""
        size = self.joint.size
        rounding = 1e-6 * self.laplace.deviation * np.abs(self.gradients[:size]).sum(axis=0)
        shortfall = _changes(earlier.moments, self.moments, rounding).max(initial=0)
        if size:
            same = point_tree(self._places()).query(earlier._places()[earlier.nodes])[1]
            changes = _changes(earlier._at(earlier.nodes), self._at(same), 0.0)
            shortfall = max(shortfall, np.sqrt(np.square(changes).mean(axis=1)).max())
        if self.joint.problem.design is not None:
            before, after = (np.append(x.ranking.alone, x.ranking.left) for x in (earlier, self))
            changes = np.abs(after - before) / (OF_DEVIATIONS * after).clip(1e-300)
            shortfall = max(shortfall, changes.max())
        return float(shortfall)

    @cached_property
    def roughness(self) -> np.ndarray:
        """How many times too far the map of deviations is from linear, on each of its simplices."""
        laplace, penalty = self.laplace, self.joint.penalty
        if penalty is None or not isinstance(penalty.space, ContinuousSpace):
            return np.zeros(0 if penalty is None else len(penalty.support))
        deviations = penalty.own(np.sqrt(laplace.left.clip(0) + laplace.least_left))
        elements, means = penalty.space.elements, penalty.space.means(deviations)
        bends, rises = np.abs(elements.bends(deviations)), np.ptp(elements.at(deviations), axis=1)
        return np.maximum(bends / _BEND, rises / _RISE) / means

    def indicators(self) -> np.ndarray:
        """Return about each cell's share of the error in the deviations.

        It is large where big cells hold what the data explain, or what they leave of a question.
        """
        laplace, penalty, grid = self.laplace, self.joint.penalty, self.joint.discrete.grid
        if not self.is_on_mesh:
            return grid.volumes * np.minimum(grid.diameters / grid.domain.diameter, 1) ** 2
        space, support = penalty.space, penalty.support
        whitened = laplace.shrunk(laplace.transposed_root(self.gradients)[: self.joint.size])
        densities = penalty.own(penalty.field.whitening.T @ whitened).T / space.masses
        weights = np.zeros(len(support))
        for squares in (penalty.own(laplace.explained) + 1e-12, *densities**2):
            amounts = support.volumes * space.means(squares)
            weights += amounts / (total(grid.comm, amounts) or 1.0)
        sizes = np.minimum(grid.diameters / penalty.lengths.min(), 1)
        parts = support.by_cell(weights) * sizes**2, support.by_cell((self.roughness - 0.7).clip(0))
        return np.sum([x / (total(grid.comm, x) or 1.0) for x in parts], axis=0)

    def _places(self) -> np.ndarray:
        """Return the nodes' positions, with the components set far apart along a further axis."""
        penalty = self.joint.penalty
        return np.column_stack([penalty.positions, penalty.extent * penalty.components])

    def _at(self, nodes: np.ndarray) -> np.ndarray:
        laplace = self.laplace
        return np.array([laplace.mean[nodes], laplace.deviations(laplace.units(nodes))])


def _changes(before: np.ndarray, after: np.ndarray, rounding: np.ndarray | float) -> np.ndarray:
    """Return the changes of means and of deviations, over what is allowed."""
    allowed = np.outer([OF_MEANS, OF_DEVIATIONS], after[1] + rounding) + 1e-9 * np.abs(after[0])
    return np.abs(after - before) / allowed.clip(1e-300)
