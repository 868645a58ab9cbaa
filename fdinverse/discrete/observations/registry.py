"""The class that puts each kind of data on a mesh."""

from ...statement.data import Data
from ...statement.field import Field
from ...statement.image import Image
from ...statement.sensors import Sensors
from ...statement.survey import Survey
from .base import Observed
from .field import ObservedField
from .image import ObservedImage
from .sensors import ObservedSensors
from .survey import ObservedSurvey

OBSERVATIONS: dict[type[Data], type[Observed]] = {
    Field: ObservedField,
    Image: ObservedImage,
    Sensors: ObservedSensors,
    Survey: ObservedSurvey,
}
