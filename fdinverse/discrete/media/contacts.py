"""The electrodes' contacts, and Gauss-Newton steps for those that are not given."""

from dataclasses import replace

import numpy as np

from adaptivity.parallel import summed

from .experiments import Experiment, Experiments
from .response import Response

# In widths over the diffusion. Below the least, an electrode is a perfect conductor to 0.1%.
_LEAST, _FIRST, _MOST = 1e-4, 0.05, 1e4
_NUDGE = 0.02  # of a contact's size: nearer to an end of its range, it counts as there
_MOST_STEPS, _GAIN = 20, 1e-3


class Contacts:
    def __init__(self, experiments: Experiment, diffusion: np.ndarray) -> None:
        self.units = self.first = self.given = np.empty(0)
        if isinstance(experiments, Experiments):
            stations, points = experiments.stations, experiments.stations.points
            under = np.bincount(
                points.numbers, stations.shares * diffusion[points.cells], len(stations.areas)
            )
            self.units = (stations.stated.widths / summed(stations.comm, under))[
                stations.electrodes
            ]
            self.given = stations.stated.contacts[stations.electrodes]
            self.first = np.where(np.isnan(self.given), _FIRST * self.units, self.given)
            self.first = np.maximum(self.first, _LEAST * self.units)
        self.are_free = np.isnan(self.given)

    def moved(self, contacts: np.ndarray, change: np.ndarray | float) -> np.ndarray:
        moved = np.clip(contacts + change, _LEAST * self.units, _MOST * self.units)
        return np.where(self.are_free, moved, contacts)

    def fitted(self, response: Response, values: np.ndarray) -> Response:
        """To a reference survey, up to a common factor on its readings."""

        def residual(at: Response) -> np.ndarray:
            return values / gain(at, values) - at.readings

        for _ in range(_MOST_STEPS if self.are_free.any() else 0):
            left = residual(response)
            step = ContactStep(self, response, left, response.readings)
            while step.holds(change := step.change(response.experiments.reduced(left))):
                continue
            trials = (self.moved(response.contacts, change / 4**x) for x in range(3))
            better = (
                x
                for x in (replace(response, contacts=x) for x in trials)
                if np.linalg.norm(residual(x)) < (1 - _GAIN) * np.linalg.norm(left)
            )
            if (found := next(better, None)) is None:
                break
            response = found
        return response


def gain(response: Response, values: np.ndarray) -> float:
    """The factor on its readings that fits these values best."""
    readings = response.readings
    return float(values @ readings / (readings @ readings or np.inf)) or 1.0


class ContactStep:
    """Eliminates the free contacts from a linearised misfit, in the reduced readings.

    Their step is damped, since many surveys hardly see them: a change by a contact's own size
    must gain as much as one reading's share of the squared misfit.
    """

    def __init__(
        self,
        contacts: Contacts,
        response: Response,
        residual: np.ndarray,
        ignored: np.ndarray | None = None,
    ) -> None:
        experiments, values = response.experiments, response.contacts
        assert isinstance(experiments, Experiments)
        self._sizes = values + _FIRST * contacts.units
        rows = self._sizes[:, None] * experiments.by_contact(
            response.system.space, response.states, response.fields, values
        )
        if ignored is not None:
            direction = experiments.reduced(ignored) / np.linalg.norm(ignored)
            rows -= np.outer(rows @ direction, direction)
        self._rows, self._contacts, self._at = rows, contacts, values
        self._damping = max(
            residual @ residual / len(residual), 1e-12 * np.square(rows).sum(), 1e-300
        )
        self._free = contacts.are_free
        if not self.holds(rows @ experiments.reduced(residual)):
            self._decompose()

    def holds(self, change: np.ndarray | float) -> bool:
        """Hold the contacts that this change would push beyond their range. Returns whether any."""
        nudge = _NUDGE * self._sizes * np.sign(change)
        blocked = self._free & (self._contacts.moved(self._at, nudge) != self._at + nudge)
        self._free = self._free & ~blocked
        if blocked.any():
            self._decompose()
        return bool(blocked.any())

    def _decompose(self) -> None:
        rows = self._rows * self._free[:, None]
        self._turn, self._values, self._directions = np.linalg.svd(rows, full_matrices=False)

    def eliminated(self, vectors: np.ndarray) -> np.ndarray:
        """Rows whose squared norm is the least misfit that a step of the contacts leaves."""
        kept = np.sqrt(self._damping / (self._damping + self._values**2))
        return vectors - (vectors @ self._directions.T * (1 - kept)) @ self._directions

    def change(self, residual: np.ndarray) -> np.ndarray:
        gains = self._values / (self._damping + self._values**2)
        return self._free * self._sizes * (self._turn @ (gains * (self._directions @ residual)))
