"""The lowest order that meets a tolerance, by a race between truncations in two inner products.

That of the minimal certificate X₋ usually wins, as it weighs each state by the energy that the ports can draw from it.
The system's own energy wins where the order is set by the number of resonances or of ports, and it needs no added loss.
"""

import math
from typing import NamedTuple

from passivemor.reduction.candidate import Candidate
from passivemor.reduction.truncation.search import SMALL_ORDER, Truncation, TruncationSearch
from passivemor.reduction.truncation.start import StartingModel, trimmed, with_minimal_certificate
from passivemor.reduction.truncation.verification import error_of, verified

SEARCH_SHARE = 0.97
"""The share of the tolerance that the search aims at. The rest is for rounding in the realization and the netlist."""
TRIMMING_SHARE = 0.1
"""The share for the states that are dropped at the start, so that the Riccati equation is small."""
NEAR_TIE = 3
"""A difference of so few states says nothing about which inner product ends lower."""
REWEIGHTING_GAIN = 0.25
"""The share of the order that reweighting can save. An inner product that is further behind is given up."""
MOST_EXCHANGES = 4
"""How often the peaks that the verification finds may join the samples."""
LOWEST_AIM = 1 / 3
"""One exchange lowers the aim to no less than this share of what it was."""
RETRY_SHARE = 0.98
"""The share of the tolerance that the sampled error and the realization's rounding may fill on another try."""


class Contender(NamedTuple):
    """The search in one inner product, and its result before any reweighting."""

    start: StartingModel
    search: TruncationSearch
    first: Truncation


def lowest_orders(whole: StartingModel, tol: float, xi: float | None) -> list[Candidate]:
    """The best verified model of each inner product that has a chance to win."""
    aim = SEARCH_SHARE * tol
    candidates: list[Candidate] = []
    order_to_beat = math.inf
    highest_with_a_chance = math.inf
    for contender in contenders(whole, tol, xi):
        has_a_chance = contender.first.error <= aim and contender.first.order <= highest_with_a_chance
        if order_to_beat < math.inf and not has_a_chance:
            continue
        candidate = lowest_verified(contender, tol, order_to_beat)
        if candidate is None:
            continue
        candidates.append(candidate)
        if error_of(candidate) <= tol:
            order_to_beat = candidate.model.order
            highest_with_a_chance = (1 + REWEIGHTING_GAIN) * contender.first.order + NEAR_TIE
    return candidates


def contenders(whole: StartingModel, tol: float, xi: float | None) -> list[Contender]:
    """The searches, the most promising first. In a tie that is X₋, whose models have a margin."""
    aim = SEARCH_SHARE * tol

    def contender(start: StartingModel, most: int | None) -> Contender:
        search = TruncationSearch(start.model, start.weighting, tol)
        return Contender(start, search, search.first_within(aim, most=most))

    # A given ξ needs the shifted pencil, and trimming would take from the margin that it may use.
    if xi:
        minimal = with_minimal_certificate(whole, tol, xi)
        return [] if minimal is None else [contender(minimal, None)]

    own = contender(trimmed(whole, TRIMMING_SHARE * tol), None)
    minimal = with_minimal_certificate(own.start, tol, None)
    if minimal is None:
        return [own]
    # The trials of a large model are dear, so its second search goes on only if it is clearly better.
    is_large = own.first.error <= aim and own.first.order > SMALL_ORDER
    other = contender(minimal, own.first.order - NEAR_TIE - 1 if is_large else None)

    by_order = sorted([other, own], key=lambda each: each.first.order)
    meeting = [each for each in by_order if each.first.error <= aim]
    missing = [each for each in by_order if each.first.error > aim]
    return meeting + missing


def lowest_verified(contender: Contender, tol: float, order_to_beat: float) -> Candidate | None:
    """The lowest order of one search that is verified within `tol`, or its best miss. None if it beats no order."""
    start, search, truncation = contender
    aim = SEARCH_SHARE * tol
    best = None
    for _ in range(MOST_EXCHANGES):
        truncation = search.lowest_by_reweighting(aim, truncation)
        if truncation.order >= order_to_beat:
            break
        # Half of the error that is left may go into more loss, for the robustness check.
        spare = (aim - truncation.error) / 2
        candidate = verified(start, truncation, tol, spare, most=start.system.order)
        best = min(best, candidate, key=error_of)
        if error_of(best) <= tol or truncation.error > aim:
            break

        # The verification has added its peaks to the samples. What they do not explain is the realization's rounding.
        sampled = start.weighting.largest_error(truncation.model)
        if sampled <= aim:
            rounding = error_of(candidate) - sampled
            aim = max(LOWEST_AIM * aim, RETRY_SHARE * tol - rounding)
        truncation = search.first_within(aim, guess=truncation.order + 1)
    return best
