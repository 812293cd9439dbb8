"""The search for the least order at which a model meets a condition. Both methods and the repair use it."""

import math
from collections.abc import Callable

Predictor = Callable[[int | None, int | None], int]
"""From the highest order that has failed and the lowest that has passed, either of which may be None, the next."""

FIRST_ORDER = 2
"""Order 1 would split a pair of complex poles."""
GROWTH = 1.4
"""Until an order passes, each trial is this much larger than the last. A trial costs the cube of its order, so the
overshoot then costs about as much as all the failures before it."""
MOST_ONE_SIDED_TRIALS = 3
"""A prediction that errs on the same side so many times in a row is creeping, and bisection takes over."""


def strides(failed: int | None, passed: int | None) -> int:
    """The predictor that knows nothing of the errors: growing strides until an order passes, then bisection."""
    if passed is not None:
        return ((failed or 0) + passed) // 2
    if failed is None:
        return FIRST_ORDER
    return math.ceil(GROWTH * failed)


def least_order(
    meets: Callable[[int], bool],
    most: int,
    predict: Predictor = strides,
    slack: float = 0.0,
    least: int = 1,
) -> int | None:
    """An order from `least` to `most` that `meets` accepts, while it rejects the one below. None if it rejects `most`.

    Errors do not fall strictly with the order, so a still lower order may pass by chance. The result may be too high
    by the share `slack`, which saves trials. With a slack of 1, it is the first order that passes.
    """
    failed: int | None = None
    passed: int | None = None
    outcomes: list[bool] = []
    while True:
        lowest = least if failed is None else failed + 1
        highest = most if passed is None else passed - 1 - int(slack * passed)
        if lowest > highest:
            return passed

        order = predict(failed, passed)
        if passed is not None and is_one_sided(outcomes):
            order = (lowest + highest) // 2
        order = min(max(order, lowest), highest)

        outcomes.append(meets(order))
        if outcomes[-1]:
            passed = order
        else:
            failed = order


def is_one_sided(outcomes: list[bool]) -> bool:
    """Whether the last few trials all passed, or all failed."""
    recent = outcomes[-MOST_ONE_SIDED_TRIALS:]
    return len(recent) == MOST_ONE_SIDED_TRIALS and len(set(recent)) == 1
