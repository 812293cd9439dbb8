"""Every share of the tolerance, and every limit on size.

With H the original, Hₖ the intermediate model and Ĥ the result, all errors being relative:

    error(H, Ĥ) ≤ e + (1 + e)·error(Hₖ, Ĥ),    where e = error(H, Hₖ).

The sparse stage estimates e. The dense stage measures error(Hₖ, Ĥ), and gets what e leaves.
"""

DEFAULT_TOLERANCE = 1e-4

# The sparse stage.

INTERMEDIATE_SHARE = 0.05
"""The share of the tolerance that the intermediate model may use up."""
INTERMEDIATE_SHARE_IF_LARGE = 0.25
"""The same where the original is so large that every further Krylov step counts."""
LARGE_FACTORS = 5_000_000
"""An original is large if a triangular factor of sE − A has more entries. It is then factored as seldom as can be."""
COSTLY_ESTIMATE_STATES, INTERMEDIATE_SHARE_IF_COSTLY = 400, 0.1
"""Beyond this order of the intermediate model, its eigenvalues cost more than a stage's solves. It then gets this."""
THOROUGH_ERROR, THOROUGH_ORDER, THOROUGH_STATES = 1e-9, 100, 50_000
"""Up to this order of the intermediate model and this size of the original, stages cost next to nothing. They then aim
at this error whatever the tolerance, which brings out sharp resonances that the ports barely excite."""
FINEST_INTERMEDIATE_ERROR = 1e-11
MOST_INTERMEDIATE_STATES = 4000
"""The dense work grows as the cube of this, and its memory as the square."""
MOST_DENSE_STATES = 1200
"""A system up to this order can be handled whole, with no intermediate model."""


def intermediate_share(is_large: bool, order: int) -> float:
    """The share of the tolerance for an intermediate model of this order: the more, the more a stage costs."""
    if is_large:
        return INTERMEDIATE_SHARE_IF_LARGE
    return INTERMEDIATE_SHARE_IF_COSTLY if order > COSTLY_ESTIMATE_STATES else INTERMEDIATE_SHARE


def target_for_order(error: float) -> float:
    """The intermediate model's target when an order is asked for, and the result has reached `error`."""
    return max(FINEST_INTERMEDIATE_ERROR, INTERMEDIATE_SHARE * error)


def quick_tolerance(tolerance: float, intermediate_error: float) -> float:
    """What an early model is truncated to: no finer than its intermediate model deserves."""
    return min(0.1, max(intermediate_error / 4, tolerance / 2))


def left_for_compression(tolerance: float, intermediate_error: float) -> float:
    """The largest error(Hₖ, Ĥ) that keeps the tolerance.

    If the intermediate model has used up most of it, the result can only show what was reached.
    """
    return max(tolerance - intermediate_error, intermediate_error) / (1 + min(intermediate_error, 1.0))


def total_error(intermediate_error: float, compression_error: float) -> float:
    """The bound on error(H, Ĥ)."""
    product = compression_error * intermediate_error if intermediate_error < 1 else 0.0
    return intermediate_error + compression_error + product


# The dense stage. The shares are of the tolerance that it is left. Three shares together are the errors that
# an added feedthrough, a leak and a lag may cause (see truncation/loss.py).

TRANSFORM_SHARE = 0.05
"""For the rounding of the Cayley transform. Beyond it, another center is tried."""
TRIMMING_SHARE = 0.1
"""For the states that are dropped before the Riccati equation is solved."""
MARGIN_SHARES = (0.1, 0.02, 0.02)
"""For the loss that makes room for the shift ξ."""
SEARCH_SHARE = 0.97
"""What the search aims at on its samples, all of the above included."""
LAG_SHARE = 0.02
"""For the lag that a realization with E = I needs, if the response grows with frequency."""
SPARE_SHARES = (0.35, 0.4, 0.25)
"""How what the search left unused is divided, where the robustness check needs a larger ξ."""
REPAIR_SHARES = (0.04, 0.01, 0.01)
"""For the loss under which a certificate is sought, if the form is none."""
FINEST_MARGIN, FINEST_REPAIR, LARGEST_REPAIR = 1e-10, 1e-7, 0.05
"""With an order to meet, the errors between which the added loss and a repair are sized."""
LARGEST_REPAIRED_GAIN = 1.01
"""Up to this ‖S‖₂, a part that is active is judged under its loads alone."""
MOST_QUICK_STATES = 130
"""Up to this order, an early step is truncated."""
MOST_DIAGNOSED_STATES = 200
"""Beyond this, finding out where a system is active outside the band would take longer than compressing it."""
