"""Arrays in which the members of each group lie side by side, as a run."""

import numpy as np


def offsets(counts: np.ndarray) -> np.ndarray:
    """Where each of some runs starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)])


def lengths(start: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The lengths of the chosen runs."""
    return start[chosen + 1] - start[chosen]


def members(start: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The indices of the members of the chosen runs."""
    counts = lengths(start, chosen)
    shift = start[chosen] - offsets(counts)[:-1]
    return np.arange(counts.sum()) + np.repeat(shift, counts)


def opens_run(*keys: np.ndarray) -> np.ndarray:
    """For each item, whether it differs from the one before it in any of the keys."""
    opens = np.zeros(len(keys[0]), bool)
    opens[:1] = True
    for key in keys:
        opens[1:] |= key[1:] != key[:-1]
    return opens


def run_starts(*keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys starts, and where the last one ends."""
    return np.append(np.flatnonzero(opens_run(*keys)), len(keys[0]))


def places_in_runs(key: np.ndarray) -> np.ndarray:
    """For each item, the number of items before it in its run of equal keys."""
    start = run_starts(key)
    return np.arange(len(key)) - np.repeat(start[:-1], np.diff(start))


def sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each index below `count`, the sum of its rows."""
    columns = [np.bincount(index, column, count) for column in values.T]
    return np.column_stack(columns).astype(float, copy=False)


def packed(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """One key that sorts by two numbers, each from 0 to 2³¹."""
    return high.astype(np.int64) << 32 | low


def order_by(key: np.ndarray, *tie_breakers: np.ndarray) -> np.ndarray:
    """The indices that sort by a key. Only ties are sorted by the other keys, which is much faster if they are few."""
    order = np.argsort(key, kind="stable").astype(np.int32)
    is_tied = ~opens_run(key[order])
    is_tied[:-1] |= is_tied[1:]
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort([column[tied] for column in reversed([key, *tie_breakers])])]
    return order
