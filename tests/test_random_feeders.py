"""A quick sample of the random feeders and areas that scripts/checks/random_models.py judges against plain OpenDSS."""

import pytest

from area_oracle import judge_area
from plan_oracle import NO_FAULT, judge
from random_areas import draw_area
from random_feeders import draw

UNSOLVABLE = {10, 14}
"""Plain OpenDSS does not converge on these, so there is nothing to judge them against."""
ONCE_WRONG = {
    28: "states 50 Hz late, and its own Solve fails at 60 Hz",
    104: "has a floating capacitor bank under a control",
    345: "has a storage controller that acts in a snapshot's first solve",
    560: "leaves actions in the control queue",
    958: "has a storage controller that acts only in a snapshot's later solves",
    1506: "has regulators that stay reversed from one candidate to the next",
}


@pytest.mark.parametrize("seed", sorted({*range(21), *ONCE_WRONG} - UNSOLVABLE))
@pytest.mark.slow
def test_a_study_holds_in_plain_opendss(seed, tmp_path):
    assert [finding for finding in judge(draw(seed), tmp_path) if not finding.kind.startswith("explained")] == []


@pytest.mark.parametrize("seed", [*range(14), 96, 749])
@pytest.mark.slow
def test_an_area_is_the_sum_of_its_masters_and_its_plan_holds_in_the_whole(seed, tmp_path):
    assert [finding for finding in judge_area(draw_area(seed), tmp_path) if not finding.kind.startswith(NO_FAULT)] == []


def test_the_same_seed_draws_the_same_case():
    assert draw(7) == draw(7) != draw(8)
