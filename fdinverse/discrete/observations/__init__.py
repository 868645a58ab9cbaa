"""The operator C and the data g."""

from .base import Observed
from .field import Field, ObservedField
from .sensors import ObservedSensors, Sensors

__all__ = ["Field", "Observed", "ObservedField", "ObservedSensors", "Sensors"]
