"""Rows of a survey that must agree: repeats, and those whose drive and reading change places."""

import numpy as np
from scipy.sparse import csr_array

from adaptivity.mesh.soundness import row_numbers

from .deviations import MEDIAN_SIZE

_DEVIATIONS = 6.0
_SHARE, _SHARE_UNAIDED = 0.1, 0.25  # of the readings' size; the second if no noise level is known
_ENOUGH = 8  # groups, for their differences to show the noise


def canonical(rows: np.ndarray, reciprocal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows (a, b, m, n) so that those which measure the same get the same number.

    Also return the sign by which each row's value differs from that of its ordered form.
    """
    pairs = rows.reshape(-1, 2, 2)
    signs = np.sign(pairs[:, :, 0] - pairs[:, :, 1]).prod(axis=1)
    numbers = row_numbers(np.sort(pairs, axis=2).reshape(-1, 2)).reshape(-1, 2)
    return row_numbers(np.sort(numbers, axis=1) if reciprocal else numbers), signs


def matched(
    rows: np.ndarray, strengths: np.ndarray, others: np.ndarray, their_strengths: np.ndarray
) -> tuple[csr_array, bool]:
    """Return the matrix that turns the other rows' values into these, and if it rescales any.

    Repeats are averaged. A row with its stations in the other order serves only if there is none
    in the same, since an instrument's own errors differ between the two.
    """
    both, count = np.vstack([rows, others]), len(rows)
    idle, (alike, signs) = np.append(strengths, their_strengths) == 0, canonical(both, False)
    same, alike = 2 * row_numbers(both) + idle, 2 * alike + idle
    has_same, size = np.isin(same[:count], same[count:]), 2 * len(both)
    own = np.where(has_same, same[:count], size + alike[:count])
    units = signs * np.where(idle, 1.0, np.append(strengths, their_strengths))
    columns = np.tile(np.arange(len(others)), 2)
    keys = np.append(same[count:], size + alike[count:])
    ratios = csr_array((1 / units[count:][columns], (keys, columns)), (2 * size, len(others)))[own]
    ratios = csr_array(ratios * units[:count, None])
    means = csr_array(ratios / np.maximum(np.diff(ratios.indptr), 1)[:, None])
    return means, bool((np.abs(np.abs(ratios.data) - 1) > 1e-9).any())


def contradicted(
    rows: np.ndarray, values: np.ndarray, sizes: np.ndarray, sigma: np.ndarray | None
) -> list[list[int]]:
    """Return the groups of rows that should agree, but differ by far more than the noise."""
    keys, signs = canonical(rows, reciprocal=True)
    values, order = signs * values, np.lexsort((signs * values, keys))
    order = order[~np.isnan(values[order])]
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    several = np.diff(starts) > 1
    starts, ends = starts[:-1][several], starts[1:][several]
    low, high = order[starts], order[ends - 1]
    gaps = values[high] - values[low]
    noise = np.zeros(len(gaps)) if sigma is None else np.hypot(sigma[low], sigma[high])
    if len(gaps) >= _ENOUGH:  # the stated noise may be too small
        noise = noise + (sigma is None)
        noise *= max(np.median(gaps / noise) / MEDIAN_SIZE, sigma is not None)
    share = np.where(noise > 0, _SHARE, _SHARE_UNAIDED) * np.abs(sizes[[low, high]]).max(axis=0)
    apart = np.flatnonzero(gaps > np.maximum(_DEVIATIONS * noise, share))
    return sorted(sorted(order[starts[x] : ends[x]].tolist()) for x in apart)


def scatter_of(rows: np.ndarray, strengths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how far each value lies from the nearest that any symmetric medium could give."""
    from scipy.sparse.linalg import lsmr  # slow to import

    ends = np.sort(rows[:, [[0, 2], [0, 3], [1, 2], [1, 3]]], axis=2).reshape(-1, 2)
    terms = np.outer(strengths, [1, -1, -1, 1]).ravel() * (ends[:, 0] >= 0)
    sums = csr_array((terms, (np.arange(len(ends)) // 4, row_numbers(ends))))
    return np.abs(values - sums @ lsmr(sums, values, atol=1e-10, btol=1e-10, maxiter=10_000)[0])
