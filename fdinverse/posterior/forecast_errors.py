"""What the mesh changes of the states that the questions ask for.

The cost's estimator sees only what the readings do. So it is put to a problem whose readings are
those states, each weighed by its question's deviation.
"""

import numpy as np

from ..estimators.choice import estimator_for
from ..results.certificate import Assessment
from ..statement.sensors import Sensors
from ..statement.settings import Settings
from .outline import Outline
from .quantities import AskedStates

_RESIDUAL = 0.1  # deviations: it must point somewhere, but should add little to the estimate


def assess_states(outline: Outline, settings: Settings) -> Assessment | None:
    """Return an assessment whose `state_error` counts in deviations; None if no state is asked."""
    for states in (x for x in outline.questions if isinstance(x, AskedStates)):
        deviations = outline.laplace.deviations(states.gradients)
        deviations += 1e-9 * np.abs(states.known) + 1e-150
        sigmas = 1 / (np.abs(states.weights).T @ (1 / deviations) + 1e-150)
        points, times = states.sensors.points, states.sensors.times
        data = Sensors(points, states.readings + _RESIDUAL * sigmas, sigma=sigmas, times=times)
        solution = outline.joint.observing(data).solution
        return estimator_for(solution.discrete, settings)(solution, lambda _: np.inf)
    return None
