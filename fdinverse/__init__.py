"""Find the source of an elliptic equation from noisy data, with an interval for the optimum.

The names in `__all__` and `fdinverse.problems` are public; all other modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .certificate import Certificate
    from .coefficients import Grid
    from .driver import solve
    from .errors import InputError, InputWarning, SolverError
    from .files.build import load
    from .files.checkpoint import load_result
    from .files.results import save
    from .inspection import certify, reduced_functional
    from .models import Diffusion, Dirichlet, Model, Neumann, Robin
    from .observations import Field, Sensors
    from .penalties import L2, Ball, Measure
    from .plots import plot
    from .problem import Problem
    from .result import PointSource, Result, Step
    from .settings import Settings
    from .simulation import simulate

__version__ = "0.2.0"
__all__ = [
    "L2", "Ball", "Certificate", "Diffusion", "Dirichlet", "Field", "Grid", "InputError",
    "InputWarning", "Measure", "Model", "Neumann", "PointSource", "Problem", "Result", "Robin",
    "Sensors", "Settings", "SolverError", "Step", "certify", "load", "load_result", "plot",
    "reduced_functional", "save", "simulate", "solve",
]  # fmt: skip

# Searched in this order on first use, so that the command can answer before Firedrake is loaded.
_MODULES = (
    "errors", "settings", "certificate", "coefficients", "models", "observations", "penalties",
    "problem", "result", "driver", "inspection", "simulation", "files.build", "files.checkpoint",
    "plots", "files.results",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if name in (members := vars(import_module(f".{module}", __name__))):
            return members[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
