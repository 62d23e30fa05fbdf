"""A rebound must not leave a gap that an unrestricted offer would pay to close."""

import random

import pytest

import flexclear
from tests.support.files.cases import LONGEST, offer, problem


@pytest.mark.parametrize("method", ["mol", "wmol"])
# With the last two seeds, a rebound opens a gap after the turn of the unrestricted offer.
@pytest.mark.parametrize("seed", [0, 1, 2, 88, 96])
def test_no_shortfall_remains_while_an_unrestricted_offer_could_close_it(load, method, seed):
    rng, steps = random.Random(seed), range(24)
    rebound = {"Rebound Share": 1, "Rebound Duration, h": 1, LONGEST: rng.choice([1, 2]), "Levels": "0|50|100"}
    offers = [offer(f"pump-{at}", steps, rng.randint(3, 9), rng.randint(10, 40), rebound) for at in range(3)]
    offers.append(offer("free", steps, 100, rng.randint(5, 60), {"Partial Call": "x"}))
    demand = {step: rng.randint(4, 20) for step in range(3, rng.randint(8, 16))}
    calm = [step for step in steps if step not in demand]
    headroom = {"step_index": calm, "fall": [rng.randint(0, 4) for _ in calm]}
    case = load([problem(demand, headroom=headroom)], offers)
    assert flexclear.clear(case, method=method).shortfalls == ()
