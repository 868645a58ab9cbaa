"""Half the squared misfit as a function of u = log(coefficient / prior)."""

from dataclasses import replace

import numpy as np

from adaptivity.parallel import anywhere

from ...geometry.internals import owned
from ..sources.base import SourceSpace
from .response import Response


class Misfit:
    """For the ReducedFunctional, at the present `contacts`. It keeps its last `response`."""

    def __init__(self, response: Response, sources: SourceSpace) -> None:
        self.response, self.sources, self.comm = response, sources, sources.comm
        self.contacts = response.contacts

    def at(self, values: np.ndarray) -> Response:
        last, log = self.response, owned(self.sources.function(values)).copy()
        if anywhere(self.comm, log != last.log) or not np.array_equal(self.contacts, last.contacts):
            self.response = replace(last, log=log, contacts=self.contacts)
        return self.response

    def value(self, values: np.ndarray) -> float:
        return self.at(values).misfit ** 2 / 2

    def slope(self, values: np.ndarray) -> np.ndarray:
        response = self.at(values)
        return -response.pulled(response.residual)[self.sources.live]

    def curvature(self, values: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.at(values).hessian(owned(self.sources.function(direction)))[self.sources.live]
