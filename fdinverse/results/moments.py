"""What a posterior says of one number."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Moments:
    """The mean and the standard deviation of a number under the posterior.

    Attributes
    ----------
    mean, deviation
        They hold if the truth is a typical draw from the prior.

    Examples
    --------
    >>> total = fdi.Moments(-2.6, 1.9)
    >>> total.mean - 2 * total.deviation < 0 < total.mean + 2 * total.deviation
    True
    """

    mean: float
    deviation: float
