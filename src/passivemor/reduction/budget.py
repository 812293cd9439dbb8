"""How the sparse and the dense stage share the tolerance, and what counts as small and as large.

With H the original, Hₖ the intermediate model and Ĥ the result, all errors being relative:

    error(H, Ĥ) ≤ e + (1 + e)·error(Hₖ, Ĥ),    where e = error(H, Hₖ).

The sparse stage estimates and tests e. The dense stage measures error(Hₖ, Ĥ), and gets what e leaves.
"""

DEFAULT_TOLERANCE = 1e-4

INTERMEDIATE_SHARE = 0.05
"""The share of the tolerance that the intermediate model may use up."""
INTERMEDIATE_SHARE_IF_LARGE = 0.25
"""The same where the original is so large that every further Krylov step counts."""
LARGE_FACTORS = 5_000_000
"""An original is large if a triangular factor of sE − A has more entries. It is then factored as seldom as can be."""
COSTLY_ESTIMATE_STATES = 400
"""Beyond this order of the intermediate model, its eigenvalues cost more than a stage's solves."""
INTERMEDIATE_SHARE_IF_COSTLY = 0.1
"""Its share beyond that order."""
THOROUGH_STATES = 50_000
"""Up to this order of the original, stages and direct solves cost next to nothing."""
THOROUGH_ERROR = 1e-9
"""Such stages aim at this error whatever the tolerance. That brings out sharp resonances that ports barely excite."""
THOROUGH_ORDER = 100
"""They do so up to this order of the intermediate model, beyond which the dense stage would notice."""
FINEST_INTERMEDIATE_ERROR = 1e-11
"""Rounding in the projection leaves about this much."""
MOST_INTERMEDIATE_STATES = 4000
"""The dense work grows as the cube of this, and its memory as the square."""
MOST_DENSE_STATES = 1200
"""A system up to this order can be handled whole, with no intermediate model."""
ROUGHEST_EARLY_MODEL = 0.1
"""The loosest tolerance to which an early model is truncated, even if nothing is known of its intermediate model."""


def intermediate_share(is_large: bool, order: int) -> float:
    """The share of the tolerance for an intermediate model of this order: the more, the more a stage costs."""
    if is_large:
        return INTERMEDIATE_SHARE_IF_LARGE
    return INTERMEDIATE_SHARE_IF_COSTLY if order > COSTLY_ESTIMATE_STATES else INTERMEDIATE_SHARE


def target_for_order(error: float) -> float:
    """The intermediate model's target when an order is asked for, and the result has reached `error`."""
    return max(FINEST_INTERMEDIATE_ERROR, INTERMEDIATE_SHARE * error)


def quick_tolerance(tolerance: float, intermediate_error: float) -> float:
    """What an early model is truncated to: no finer than its intermediate model deserves, and still of some use."""
    return min(ROUGHEST_EARLY_MODEL, max(intermediate_error / 4, tolerance / 2))


def left_for_compression(tolerance: float, intermediate_error: float) -> float:
    """The largest error(Hₖ, Ĥ) that keeps the tolerance.

    An intermediate error e beyond half of it means that the sparse stage could not reach its target. Compression then
    gets about e, and the result may miss the tolerance, which its own error shows.
    """
    return max(tolerance - intermediate_error, intermediate_error) / (1 + min(intermediate_error, 1.0))


def total_error(intermediate_error: float, compression_error: float) -> float:
    """The bound on error(H, Ĥ)."""
    # Beyond an error of 1 the bound says nothing, and an infinite one must not be multiplied by 0.
    product = compression_error * intermediate_error if intermediate_error < 1 else 0.0
    return intermediate_error + compression_error + product
