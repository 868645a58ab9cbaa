"""The misfit of a long history as a chain of steps, whose cost grows only as their number does.

With x the amplitudes at the ends of all steps, E x = B u and J u = C x + D u. Each of these
matrices couples a step to the one before it alone.
"""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ..errors import NotConverged
from ..fem.linear import Solve
from .base import LeastSquares
from .in_time import SourceRun


class ChainLeastSquares(LeastSquares):
    """The misfit of an unknown that `signals` turns into a factor on one `load`.

    The load is given by its products with the modes. Each rank holds everything.
    """

    def __init__(self, at: SourceRun, signals: sparse.csr_array, load: np.ndarray) -> None:
        super().__init__(at)
        simulation, size = at.simulation, len(load)
        steps, probes = simulation.evolution.steps, simulation.probes @ simulation.system.modes
        transfers = np.array([*simulation.system.transfers(load)])
        ends = np.einsum("n,snmc->smc", steps.reference.end, transfers)
        read = (probes @ transfers).reshape(len(steps), -1, size + steps.order)
        before = sparse.eye_array(len(steps) * size, k=-size)
        self._e = sparse.csc_array(
            sparse.eye_array(len(steps) * size) - _diagonal(ends[:, :, :size]) @ before
        )
        self._b = _diagonal(ends[:, :, size:]) @ signals
        self._c = simulation.matrix @ _diagonal(read[:, :, :size]) @ before
        self._d = simulation.matrix @ _diagonal(read[:, :, size:]) @ signals
        self._forward = splu(self._e, "NATURAL", diag_pivot_thresh=0)
        self._constant = simulation.readout.unresolved / 2
        self._steps = np.concatenate(
            [first_steps_of(signals, steps.order), *[np.arange(len(steps)).repeat(size)] * 2]
        )

    def read(self, direction: np.ndarray) -> np.ndarray:
        return self._c @ self._forward.solve(self._b @ direction) + self._d @ direction

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self._b.T @ self._forward.solve(self._c.T @ vector, "T") + self._d.T @ vector

    def normal(self, direction: np.ndarray) -> np.ndarray:
        return self.adjoint(self.read(direction))

    def factorised(self, hessian: sparse.sparray) -> Solve:
        """Return the solver of (hessian + J* J) step = load, which also finds x and the adjoint."""
        e, b, c, d = self._e, self._b, self._c, self._d
        own, seen = hessian + d.T @ d, c.T @ c
        whole = sparse.block_array([[own, d.T @ c, -b.T], [c.T @ d, seen, e.T], [-b, e, None]])
        # These scales give all blocks entries of about 1, whatever the units.
        gain = np.sqrt(seen.diagonal().mean()) or 1.0
        sizes = np.sqrt(own.diagonal() + gain**2 * (b.T @ b).diagonal())
        scales = np.concatenate(
            [1 / np.where(sizes > 0, sizes, 1.0), np.repeat([1 / gain, gain], e.shape[0])]
        )
        into = sparse.diags_array(scales).tocsc()[:, np.argsort(self._steps, kind="stable")]
        try:
            factor = splu(sparse.csc_array(into.T @ whole @ into), "NATURAL")
        except RuntimeError:
            raise NotConverged("the Newton system of the history is singular") from None
        into = sparse.csr_array(into)[: len(sizes)]
        return lambda load: into @ factor.solve(into.T @ load)

    def _after(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        excess = self.read(change) - self.residual
        return float(excess @ excess) / 2 + self._constant, self.adjoint(excess)


def first_steps_of(signals: sparse.csr_array, order: int) -> np.ndarray:
    """Return the first step in which each unknown acts."""
    firsts, entries = np.full(signals.shape[1], signals.shape[0] // order - 1), signals.tocoo()
    np.minimum.at(firsts, entries.col, entries.row // order)
    return firsts


def _diagonal(blocks: np.ndarray) -> sparse.csr_array:
    matrix = sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix
