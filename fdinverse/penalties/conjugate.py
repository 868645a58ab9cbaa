"""What a penalty's dual bound gets, and what it returns. See eq. (1) of docs/certificate.md."""

from dataclasses import dataclass

import numpy as np

from ..enclosures.bound import Bound
from ..enclosures.enclosure import Enclosure
from ..fem.load import Load

NO_DUAL_BOUND = "the lower end is estimated: this penalty has no dual bound"


@dataclass(frozen=True, eq=False)
class Adjoint:
    """What is known of the exact adjoint ŵ on the source's support, for one source u."""

    polynomials: np.ndarray  # of the cubic adjoint w̃
    enclosure: Enclosure  # bounds ŵ - w̃
    weight: np.ndarray
    source: Load
    norm: float  # of u, with that weight
    pairing: float  # <u, w̃>
    pairing_error: Bound  # at least <u, ŵ - w̃>
    depth: int  # how often polynomials may be subdivided


@dataclass(frozen=True, eq=False)
class Conjugate:
    """R*(κ ŵ) <= κ linear + κ² quadratic / 2 for 0 <= κ <= limit.

    `gap` shows where R(u) + R*(ŵ) - <u, ŵ> arises, and `error` what ŵ - w̃ adds to it.
    """

    gap: Bound
    error: Bound
    linear: float = 0.0
    quadratic: float = 0.0
    limit: float = np.inf
