"""The search for the least order, whatever its predictor says."""

from hypothesis import given
from hypothesis import strategies as st

from passivemor.reduction.order_search import least_order, strides


@given(threshold=st.integers(0, 300), most=st.integers(1, 250), guess=st.none() | st.integers(-5, 400))
def test_it_finds_the_threshold_and_tries_no_order_twice(threshold, most, guess):
    tried = []

    def meets(order):
        tried.append(order)
        return order >= threshold

    found = least_order(meets, most, strides if guess is None else lambda failed, passed: guess)
    assert found == (max(threshold, 1) if threshold <= most else None)
    assert len(set(tried)) == len(tried) and 1 <= min(tried) <= max(tried) <= most
    assert guess is not None or len(tried) <= 25


@given(threshold=st.integers(1, 1000), slack=st.sampled_from([0.01, 0.1]))
def test_a_slack_bounds_the_excess(threshold, slack):
    found = least_order(lambda order: order >= threshold, 1000, slack=slack)
    assert threshold <= found <= threshold + slack * found
