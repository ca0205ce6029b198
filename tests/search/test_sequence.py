"""Dynamic programming against enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiepoint._search.operations import Operations
from tiepoint._search.sequence import cheapest_day, cheapest_positions

CLOSED = np.array([[0, 1, 0, 1], [1, 0, 0, 1], [1, 0, 1, 0]], dtype=bool)


@given(st.integers(0, 10_000), st.sampled_from([None, 0, 2, 4]), st.sampled_from([0.0, 0.1]), st.booleans())
def test_the_day_is_the_cheapest_of_all(seed, budget, price, some_manual):
    costs, manual = np.random.default_rng(seed).random((3, 4)), np.array([0, 0, 1, 1], dtype=bool) & some_manual
    prices = {"first_price": price / 10, "later_price": price, "return_price": price}
    rules = Operations(
        start=CLOSED[0], usual=CLOSED[0], unfinished=CLOSED[0] & False, manual=manual, budget=budget, **prices
    )

    def total(path):
        states = CLOSED[list(path)]
        first, later, back = (states[0] != CLOSED[0]).sum(), states[1:] != states[:-1], (states[-1] != states[0]).sum()
        if (later & manual).any() or (budget is not None and first + later.sum() > budget):
            return np.inf
        return costs[list(path), range(4)].sum() + price * (first / 10 + later.sum() + back)

    assert total(cheapest_day(rules, CLOSED, costs)) == pytest.approx(min(map(total, product(range(3), repeat=4))))


@given(st.integers(0, 10_000), st.integers(0, 4), st.sampled_from([0.0, 0.1]))
def test_a_device_takes_the_cheapest_path_within_its_budget(seed, budget, price):
    costs = np.random.default_rng(seed).random((4, 4))

    def total(path):
        moves = np.abs(np.diff(path)).sum()
        return np.inf if moves > budget else costs[list(path), range(4)].sum() + price * moves

    found = cheapest_positions(costs, price, budget, np.zeros(4, dtype=int))
    assert total(found) == pytest.approx(min(map(total, product(range(4), repeat=4))))
