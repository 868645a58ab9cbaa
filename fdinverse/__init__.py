"""Find the source of an elliptic equation from noisy data, with an interval for the optimum.

The names in `__all__` and `fdinverse.problems` are public; all other modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError, InputWarning, SolverError
    from .estimators.certificate import Certificate
    from .files.cases.build import load
    from .files.cases.data import read_image, read_sensors
    from .files.cases.maps import read_map
    from .files.cases.survey import read_survey
    from .files.output.checkpoint import load_result
    from .files.output.results import save
    from .functions.grid import Grid
    from .plots import plot, plot_convergence
    from .run.driver import solve
    from .run.inspection import certify, reduced_functional
    from .run.pixel_means import class_image, source_image
    from .run.questions import answer
    from .run.result import Answer, Dipole, FittedSource, PointSource, Result, Step
    from .run.simulation import simulate
    from .statement.field import Field
    from .statement.image import Image
    from .statement.models import Diffusion, Dirichlet, Model, Neumann, Robin
    from .statement.penalties import H1, L2, TV, Ball, Dipoles, Measure
    from .statement.problem import Problem
    from .statement.questions import Integral, Mean, StateAt
    from .statement.sensors import Sensors
    from .statement.settings import Settings
    from .statement.stations import Stations
    from .statement.survey import Survey
    from .statement.unknown import Unknown

__version__ = "0.2.0"
__all__ = [
    "H1", "L2", "TV", "Answer", "Ball", "Certificate", "Diffusion", "Dipole", "Dipoles",
    "Dirichlet", "Field", "FittedSource", "Grid", "Image", "InputError", "InputWarning", "Integral",
    "Mean", "Measure", "Model", "Neumann", "PointSource", "Problem", "Result", "Robin", "Sensors",
    "Settings", "SolverError", "StateAt", "Stations", "Step", "Survey", "Unknown", "answer",
    "certify", "class_image", "load", "load_result", "plot", "plot_convergence", "read_image",
    "read_map", "read_sensors", "read_survey", "reduced_functional", "save", "simulate", "solve",
    "source_image",
]  # fmt: skip

# Each is imported on first use, so that the command can answer before Firedrake is loaded.
_PUBLIC = {
    "errors": ("InputError", "InputWarning", "SolverError"),
    "functions.grid": ("Grid",),
    "statement.settings": ("Settings",),
    "statement.models": ("Diffusion", "Dirichlet", "Model", "Neumann", "Robin"),
    "statement.field": ("Field",),
    "statement.image": ("Image",),
    "statement.sensors": ("Sensors",),
    "statement.stations": ("Stations",),
    "statement.survey": ("Survey",),
    "statement.unknown": ("Unknown",),
    "statement.penalties": ("L2", "Ball", "Measure", "H1", "TV", "Dipoles"),
    "statement.problem": ("Problem",),
    "estimators.certificate": ("Certificate",),
    "run.result": ("Answer", "Dipole", "FittedSource", "PointSource", "Result", "Step"),
    "run.questions": ("answer",),
    "statement.questions": ("Integral", "Mean", "StateAt"),
    "run.driver": ("solve",),
    "run.inspection": ("certify", "reduced_functional"),
    "run.simulation": ("simulate",),
    "run.pixel_means": ("class_image", "source_image"),
    "plots": ("plot", "plot_convergence"),
    "files.cases.data": ("read_image", "read_sensors"),
    "files.cases.maps": ("read_map",),
    "files.cases.survey": ("read_survey",),
    "files.cases.build": ("load",),
    "files.output.checkpoint": ("load_result",),
    "files.output.results": ("save",),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
