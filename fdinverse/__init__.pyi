"""The public names. `lazy_loader` reads this file, and imports each on its first use."""

from .errors import InputError, InputWarning, SolverError
from .files.cases.build import load
from .files.cases.data import read_image
from .files.cases.loggers import read_sensors
from .files.cases.maps import read_map
from .files.cases.survey import read_survey
from .files.output.checkpoint import load_result
from .files.output.results import save
from .functions.grid import Grid
from .functions.variables import Series
from .plots import plot, plot_convergence, plot_posterior
from .results.answers import Answer
from .results.certificate import Certificate
from .results.design import ChosenPlace
from .results.diracs import Dipole, FittedSource, PointSource
from .results.images import class_image, source_image
from .results.moments import Moments
from .results.parameters import FittedParameter
from .results.posterior import Posterior
from .results.result import Result, Step
from .results.timeline import Timeline
from .run.inspection import certify, reduced_functional
from .run.simulate import simulate
from .run.solve import answer, solve
from .statement.design import Design
from .statement.dipoles import Dipoles
from .statement.field import Field
from .statement.film import Film
from .statement.gaussian import Gaussian
from .statement.image import Image
from .statement.labels import Labels
from .statement.models import Diffusion, Dirichlet, Model, Neumann, Robin
from .statement.parameters import Parameter
from .statement.pde import PDE
from .statement.penalties import H1, L2, TV, Ball, Measure
from .statement.problem import Problem
from .statement.questions import Integral, Mean, StateAt
from .statement.sensors import Sensors
from .statement.settings import Settings
from .statement.sources import History, InitialState, Scheduled, SpaceTime
from .statement.stations import Stations
from .statement.survey import Survey
from .statement.time import Time
from .statement.unknown import Unknown

__version__: str
__all__ = [
    "H1", "L2", "PDE", "TV", "Answer", "Ball", "Certificate", "ChosenPlace", "Design", "Diffusion",
    "Dipole", "Dipoles", "Dirichlet", "Field", "Film", "FittedParameter", "FittedSource",
    "Gaussian", "Grid", "History", "Image", "InitialState", "InputError", "InputWarning",
    "Integral", "Labels", "Mean", "Measure", "Model", "Moments", "Neumann", "Parameter",
    "PointSource", "Posterior", "Problem", "Result", "Robin", "Scheduled", "Sensors", "Series",
    "Settings", "SolverError", "SpaceTime", "StateAt", "Stations", "Step", "Survey", "Time",
    "Timeline", "Unknown", "answer", "certify", "class_image", "load", "load_result", "plot",
    "plot_convergence", "plot_posterior", "read_image", "read_map", "read_sensors", "read_survey",
    "reduced_functional", "save", "simulate", "solve", "source_image",
]  # fmt: skip
