"""A quick sample of the random feeders that scripts/check_random_feeders.py judges against plain OpenDSS."""

import pytest

from plan_oracle import judge
from random_feeders import draw

UNSOLVABLE = {10, 14}
"""Plain OpenDSS does not converge on these, so there is nothing to judge them against."""
ONCE_WRONG = {
    28: "states 50 Hz late, and its own Solve fails at 60 Hz",
    104: "has a floating capacitor bank under a control",
    560: "leaves actions in the control queue",
    1506: "has regulators that stay reversed from one candidate to the next",
}


@pytest.mark.parametrize("seed", sorted({*range(21), *ONCE_WRONG} - UNSOLVABLE))
@pytest.mark.slow
def test_a_study_holds_in_plain_opendss(seed, tmp_path):
    assert [finding for finding in judge(draw(seed), tmp_path) if not finding.kind.startswith("explained")] == []


def test_the_same_seed_draws_the_same_case():
    assert draw(7) == draw(7) != draw(8)
