"""The contact impedances of electrodes, and Gauss-Newton steps for those that are not given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adaptivity.parallel import summed

from ..observations.stations import PlacedStations

# In an electrode's width over the diffusion. Below the least, it is a perfect conductor to 0.1%.
_LEAST, _FIRST, _MOST = 1e-4, 0.05, 1e4
_NUDGE = 0.02  # a contact that is within this share of its size of a limit counts as on it


@dataclass(frozen=True, eq=False)
class Contacts:
    """The contact impedances. Each array has an entry for each electrode."""

    values: np.ndarray
    units: np.ndarray  # the width over the diffusion beneath it
    are_free: np.ndarray

    @classmethod
    def first(cls, stations: PlacedStations, diffusion: np.ndarray) -> "Contacts":
        """Return those that the user gives, and a typical value for the others."""
        points, electrodes = stations.points, stations.electrodes
        weights = stations.shares * diffusion[points.cells]
        beneath = summed(stations.comm, np.bincount(points.numbers, weights, len(stations.areas)))
        units = (stations.stated.widths / beneath)[electrodes]
        given = stations.stated.contacts[electrodes]
        values = np.where(np.isnan(given), _FIRST * units, np.maximum(given, _LEAST * units))
        return cls(values, units, np.isnan(given))

    @property
    def sizes(self) -> np.ndarray:
        """The scale on which a change of each contact matters."""
        return self.values + _FIRST * self.units

    def moved(self, change: np.ndarray) -> "Contacts":
        """Return these contacts with the free ones changed, within their limits."""
        moved = np.clip(self.values + change, _LEAST * self.units, _MOST * self.units)
        return replace(self, values=np.where(self.are_free, moved, self.values))

    def fixed(self) -> "Contacts":
        return replace(self, are_free=self.are_free & False)

    def blocked(self, change: np.ndarray) -> np.ndarray:
        """Return which free contacts lie on a limit that this change would cross."""
        nudge = _NUDGE * self.sizes * np.sign(change)
        return self.are_free & (self.moved(nudge).values != self.values + nudge)


@dataclass(frozen=True, eq=False)
class ContactStep:
    """The elimination of the free contacts from a linearised misfit, in the reduced readings.

    Their step is damped, since many surveys hardly see them: a change by a contact's own size
    must gain as much as one reading's share of the squared misfit.
    """

    contacts: Contacts
    rows: np.ndarray  # the change of the readings for a change of each contact by its size
    damping: float

    @classmethod
    def of(
        cls, contacts: Contacts, derivatives: np.ndarray, reduced: np.ndarray, mean_square: float
    ) -> "ContactStep":
        """Set up the step. `reduced` is the residual, whose mean square was
        `mean_square` before.
        """
        rows = contacts.sizes[:, None] * derivatives
        step = cls(contacts, rows, max(mean_square, 1e-12 * np.square(rows).sum(), 1e-300))
        return step.holding(rows @ reduced) or step

    def holding(self, change: np.ndarray) -> "ContactStep | None":
        """Return the step without the contacts that this change pushes past a limit, if any."""
        if not (blocked := self.contacts.blocked(change)).any():
            return None
        contacts = replace(self.contacts, are_free=self.contacts.are_free & ~blocked)
        return replace(self, contacts=contacts)

    def eliminated(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors whose squared norm is the least misfit that a step of contacts leaves."""
        _, values, directions = self._decomposition
        kept = np.sqrt(self.damping / (self.damping + values**2))
        return vectors - (vectors @ directions.T * (1 - kept)) @ directions

    def change(self, residual: np.ndarray) -> np.ndarray:
        """Return the change of the contacts that fits a residual best."""
        turn, values, directions = self._decomposition
        shares = turn @ (values / (self.damping + values**2) * (directions @ residual))
        return self.contacts.are_free * self.contacts.sizes * shares

    @cached_property
    def _decomposition(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.linalg.svd(self.rows * self.contacts.are_free[:, None], full_matrices=False)
