"""What a survey of point electrodes asks of its model, and what it says of the start model."""

from copy import copy

import numpy as np

from adaptivity import Domain

from ..errors import InputError
from ..functions.conversion import as_coefficient
from ..geometry.half_space import PAIRS, uniform_transfers
from .data import Data
from .models import ByRegion, Diffusion, Model, Robin, is_at_rest
from .penalties import L2, Constraints
from .stations import POINT
from .survey import ABSENT, Survey

_MOST_ENTRIES = 2e8  # of the Jacobian, and of all fields on the first mesh
_FIELDS_PER_VERTEX = {2: 50, 3: 8}  # of one electrode: quadratic nodes times wavenumbers


def is_too_large(data: Data, domain: Domain) -> bool:
    """Return whether a survey's dense arrays would take tens of gigabytes."""
    if not isinstance(data, Survey):
        return False
    of_fields = len(data.stations) * _FIELDS_PER_VERTEX.get(domain.dim, 0)
    return max(len(data.values), of_fields) * domain.vertices > _MOST_ENTRIES


def is_conduction(model: Diffusion | Model, dim: int) -> bool:
    """Return whether a model is a conductivity alone, with insulated or earthed sides."""
    if not isinstance(model, Diffusion) or model.tensor or model.velocity:
        return False
    leaks = [
        *model.reaction.parts,
        *(x.coefficient for x in model.boundary if isinstance(x, Robin)),
    ]
    return is_at_rest(model, model.boundary, dim) and all(x.vanishes(dim) for x in leaks)


def has_point_electrodes(model: Diffusion | Model, data: Data, dim: int) -> bool:
    """Return whether the data are a steady survey of points on a medium that only conducts."""
    if not isinstance(data, Survey) or data.times is not None or data.stations.widths.any():
        return False
    return (dim == 3 or data.stations.kind == POINT) and is_conduction(model, dim)


def require_suitable(
    model: Diffusion | Model, data: Data, domain: Domain, sought: str, penalty: Constraints
) -> None:
    """Refuse the ground, or points on a 2D medium, for anything but a resistivity."""
    are_points = isinstance(data, Survey) and data.stations.kind == POINT
    if not (domain.is_ground or (are_points and domain.dim == 2)):
        return
    subject = "the ground" if domain.is_ground else 'in 2D, stations.kind = "point"'
    if not (isinstance(data, Survey) and are_points) or data.times is not None:
        raise InputError(f"{subject} needs a steady survey of point electrodes")
    if data.stations.widths.any() or data.stations.radii.any():
        raise InputError(f"{subject} takes electrodes without a width or a radius")
    if not is_conduction(model, domain.dim) or sought not in ("diffusion", "parameters"):
        raise InputError(
            f"{subject} needs a model that only conducts: a diffusion that is no tensor, sides "
            "that are insulated or at 0, and nothing else"
        )
    if is_too_large(data, domain):
        raise InputError(
            f"{len(data.values):,} rows of {len(data.stations):,} electrodes on "
            f"{domain.vertices:,} vertices are past the limit; split the survey into parts"
        )
    if isinstance(penalty, L2):
        raise InputError(f"{subject} needs the h1 or the tv penalty, since l2 has no optimum there")
    if domain.is_ground and model.boundary:
        raise InputError("the ground's surface is insulated; leave the boundary conditions out")


def with_start_model(model: Diffusion | Model, data: Data) -> Diffusion | Model:
    """Give the model the survey's median apparent conductivity, wherever the user gives none."""
    is_open = isinstance(model, Diffusion) and not model.diffusion.has_default
    if not (is_open and isinstance(data, Survey) and data.stations.kind == POINT):
        return model
    assert isinstance(model, Diffusion)
    plain = uniform_transfers(data.stations.points, data.rows) * data.strengths
    values = data.values if data.before is None else data.before
    usable = np.isfinite(plain) & (plain * values != 0)
    typical = float(np.median(np.abs(plain[usable] / values[usable]))) if usable.any() else 1.0
    model = copy(model)
    model.diffusion = ByRegion(
        model.diffusion.regions, as_coefficient(typical, "diffusion", "positive")
    )
    return model


def distances_in(survey: Survey) -> tuple[float, float]:
    """Return the least and the largest distance over which any row reads what it drives."""
    points, found = survey.stations.points, []
    for drive, read, _ in PAIRS:
        pairs = survey.rows[:, [drive, read]]
        pairs = pairs[(pairs != ABSENT).all(axis=1)]
        found.append(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))
    return float(min(map(np.min, filter(len, found)))), float(np.concatenate(found).max())


def has_poles(rows: np.ndarray) -> bool:
    """Return whether any row has remote electrodes for both its drive and its reading."""
    return bool((rows[:, [1, 3]] == ABSENT).all(axis=1).any())
