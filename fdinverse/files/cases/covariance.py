"""The covariance of a table's readings, from a file or from the case itself."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...printing import listed_names
from ..readers.square import read_square
from ..readers.tables import Table
from ..readers.text import quoted
from . import schema


def covariance_for(table: Table, keys: schema.Data, names: Sequence[str], in_order: bool) -> Any:
    """Return the matrix for the rows that are left of a table, or None if the keys give none.

    A matrix with names goes by the readings' `names`, or in time by those of their places. Any
    other goes by the table's rows, if those are `in_order` as the file has them.
    """
    if keys.covariance is None:
        return None
    if "sigma" in table.columns:
        heading = quoted(table.headings.get("sigma", "sigma"))
        warn(f"{table.path}: the column {heading} is ignored, since data.covariance is given")
    if not isinstance(keys.covariance, str):
        matrix, titles = keys.covariance, None
    else:
        matrix, titles = read_square(Path(keys.covariance), keys.decimal, keys.encoding)
    wanted = list(dict.fromkeys(names))
    if titles is not None and not set(titles).isdisjoint(wanted):
        if lacking := [x for x in wanted if x not in titles]:
            raise InputError(f"{keys.covariance} has no row for {listed_names(lacking)}")
        if len(titles) == len(set(titles)) and (len(wanted) == len(names) or "t" in table.columns):
            chosen = [*map(titles.index, wanted)]
            return matrix[np.ix_(chosen, chosen)]
    elif titles is not None and table.labels:
        raise InputError(
            f"{keys.covariance} names {listed_names(titles[:3])}, but the readings are called "
            f"{listed_names(wanted[:3])}; use their names, or none"
        )
    if in_order and table.origins is not None and len(matrix) == table.origins.total:
        return np.array(matrix)[np.ix_(table.origins.rows, table.origins.rows)]
    return matrix
