"""How active a response is: the least error that any passive model of it must have.

A passive response has H + Hᴴ ⪰ 0. Under a load, that says ‖S‖₂ ≤ 1 for S = I − 2·load·G and G = (H + load·I)⁻¹. So a
passive model differs from H by at least −λmin(H + Hᴴ)/2, and from G by at least (‖S‖₂ − 1)/(2·load).
"""

from dataclasses import replace

import numpy as np

from passivemor.systems.measure import Measure, inverses, relative
from passivemor.systems.norms import spectral_norms
from passivemor.systems.samples import Samples

SLIGHT_GAIN = 0.01
"""Fits of passive parts reach ‖S‖₂ = 1 + this at most. Up to there, a repair may fall back on a weaker measure."""
GAIN_ROUNDING = 1e-14
"""What rounding adds to the ‖S‖₂ = 1 of a lossless response."""
VISIBLE_IN_S = 0.25
"""S hardly sees a part whose share of the source's voltage, or current, stays below this throughout the band."""


def largest_gains(H: np.ndarray, load: float) -> np.ndarray:
    """‖S‖₂ for each response of a stack, with the load as the reference. It is 0 where S does not exist."""
    identity = np.eye(H.shape[1])
    S = identity - 2 * load * inverses(H + load * identity)
    return np.nan_to_num(spectral_norms(S), posinf=0.0)


def activity(H: np.ndarray, measure: Measure) -> np.ndarray:
    """A lower bound on the error of any passive model under the measure, for each response of a stack."""
    H = np.nan_to_num(H, posinf=0.0, neginf=0.0)
    sizes = Samples.of(measure, np.zeros(len(H)), H).sizes
    distances = np.zeros_like(sizes)
    # A block off the diagonal can have any value in a passive model.
    if measure.plain and measure.block is None:
        distances[0] = -np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0] / 2
    for view, load in enumerate(measure.loads, start=int(measure.plain)):
        distances[view] = (largest_gains(H, load) - 1 - GAIN_ROUNDING) / (2 * load)
    return np.asarray(relative(np.maximum(distances, 0), sizes).max(axis=0))


def weaker_measures(H: np.ndarray, measure: Measure, form: str) -> list[Measure]:
    """What a slightly active part may be held to if its own measure cannot be met, the most demanding first.

    A fitted through path with |S| = 1.0005 is far from passive with its ports shorted, and yet sound between loads.
    A series resonance with such a gain has a relative error of 1 under any load, but a small one in S.
    """
    if not measure.loads or largest_gains(H, measure.loads[0]).max() > 1 + SLIGHT_GAIN:
        return []
    loaded = replace(measure, plain=False, nets=())
    first_load = loaded.with_loads(form, measure.ohms[0])
    measures = [loaded, first_load]
    if is_visible_in_s(H, measure.loads[0]):
        measures.append(replace(first_load, scattering=True))
    return [weaker for weaker in dict.fromkeys(measures) if weaker != measure]


def is_visible_in_s(H: np.ndarray, load: float) -> bool:
    """Whether the part is neither all but a short nor all but open, throughout a stack of its responses."""
    identity = np.eye(H.shape[1])
    across_load = load * inverses(H + load * identity)
    across_part = identity - across_load
    return bool(min(spectral_norms(across_load).max(), spectral_norms(across_part).max()) > VISIBLE_IN_S)


def unavoidable_error(H: np.ndarray, measure: Measure, form: str) -> np.ndarray:
    """The activity under the weakest measure that a repair could fall back on, for each response of a stack.

    A few responses cannot show that S is blind to the part, so the error in S always counts among those measures.
    """
    measures = [measure, *weaker_measures(H, measure, form)]
    if len(measures) > 1:
        measures.append(replace(measures[-1], scattering=True))
    return np.asarray(np.min([activity(H, each) for each in measures], axis=0))
