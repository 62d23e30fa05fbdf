"""Rounds of buying, taken together, keep every rule that a single clearing keeps."""

import random
from collections import defaultdict
from dataclasses import replace

import pytest

from central.assets.restrictions import broken_restrictions, calls_of
from central.formats.day_ahead.case import read_case_folder
from central.market.order import BaselineMethod
from central.orders import round_files as files
from central.orders.round_files import ORDER, PARTIES, RELIEFS, TASK, RoundParties, RoundSpec, Seller
from central.procurement.day_ahead.job import clear_round
from tests.support.files.cases import (
    BLOCKING,
    CALLS,
    LONGEST,
    SHORTEST,
    TOTAL,
    asset,
    baseline,
    effect,
    offer,
    problem,
    write_case,
)


class Day:
    def __init__(self, folder, problems, buyers=None, **more):
        self._folder, self.orders, self._round = folder, [], 0
        read = read_case_folder(write_case(folder / "case", problems, **more))
        self.sellers = {each.name: each for each in (*read.case.offers, *read.assets)}
        sellers = dict.fromkeys(self.sellers, Seller("provider", None, BaselineMethod.NOMINATED))
        (folder / files.PARTIES_FILE).write_bytes(
            PARTIES.dump_json(RoundParties(buyers or {"feeder": "grid"}, sellers))
        )

    def buy(self, first_step=0, **neighbouring_steps):
        excluded = {order.seller: 96 for order in self.orders if order.counted_share < 1}
        task = RoundSpec(self._round, first_step, 0, 20, excluded, neighbouring_steps)
        (self._folder / files.TASK_FILE).write_bytes(TASK.dump_json(task))
        (self._folder / files.STANDING_FILE).write_bytes(b"\n".join(map(ORDER.dump_json, self.orders)))
        clear_round(self._folder)
        bought = [ORDER.validate_json(line) for line in (self._folder / files.BOUGHT_FILE).read_bytes().splitlines()]
        self.reliefs = RELIEFS.validate_json((self._folder / files.RELIEFS_FILE).read_bytes())
        self.orders, self._round = self.orders + bought, self._round + 1
        return {(order.seller, order.step): round(order.power_kw, 6) for order in bought}

    def lose(self, seller, from_step=0, share=0.0):
        self.orders = [
            replace(o, counted_share=share) if o.seller == seller and o.step >= from_step else o for o in self.orders
        ]

    @property
    def unmet(self):
        return {step: missing for step, missing in enumerate(self.reliefs[0].unmet) if missing}


def test_only_what_was_lost_and_still_lies_ahead_is_replaced(tmp_path):
    steps = range(40, 44)
    offers = [offer("cheap", steps, 6, 10), offer("battery", steps, 8, 50, {"Partial Call": "x"})]
    day = Day(tmp_path, [problem(dict.fromkeys(steps, 10))], offers=offers)
    assert day.buy() == {(name, step): kw for name, kw in (("cheap", 6), ("battery", 4)) for step in steps}
    day.lose("cheap", 41, share=0.5)
    assert (day.buy(42), day.unmet) == ({("battery", 42): 3, ("battery", 43): 3}, {41: 3})
    day.lose("cheap", 43)
    assert (day.buy(43), day.unmet) == ({("battery", 43): 1}, {41: 3, 43: 2})


def test_a_capped_plant_is_capped_further(tmp_path):
    assets = [asset("a", "pv", price=10, levels="60"), asset("b", "pv", price=20)]
    day = Day(tmp_path, [problem({48: -6})], assets=assets, baselines=baseline("a", 9) + baseline("b", 9))
    assert day.buy() == {("a", 48): -3, ("b", 48): -3}
    day.lose("a")
    assert (day.buy(40), day.unmet) == ({("b", 48): -3}, {})
    assert (day.orders[-1].limit_kw, day.orders[-1].baseline_kw) == (3, 9)


@pytest.mark.parametrize(("neighbour", "steps"), [(-1, [95]), (96, [0]), (99, [0]), (100, [0, 95]), (-5, [0, 95])])
def test_a_replacement_keeps_the_pause_to_the_days_before_and_after(tmp_path, neighbour, steps):
    offers = [offer("cheap", [0, 95], 5, 10), offer("spare", [0, 95], 5, 50, {BLOCKING: 1})]
    day = Day(tmp_path, [problem({0: 5, 95: 5})], offers=offers)
    day.buy()
    day.lose("cheap")
    assert [step for _, step in day.buy(spare=[neighbour])] == steps


def test_two_grid_operators_share_a_cost_by_how_much_use_each_has_for_it(tmp_path):
    problems = [problem({40: 10}), problem({40: 10, 41: 5}, "line", grid_part_name="upstream")]
    effects = [effect(value=3), effect(name="line") | {"grid_part_name": "upstream"}]
    buyers = {"feeder": "local", "upstream": "regional"}
    day = Day(
        tmp_path, problems, buyers, offers=[offer("a", [40, 41, 42], 10, terms={SHORTEST: 0.75})], effects=effects
    )
    day.buy()
    assert [order.buyers for order in day.orders] == [
        pytest.approx({"local": 0.25, "regional": 0.75}),
        {"regional": 1},
        pytest.approx({"local": 2 / 11, "regional": 9 / 11}),
    ]


@pytest.mark.parametrize(("demand_a", "value"), [(1, 1), (1000, 0.01)], ids=["needs little", "feels little"])
def test_a_grid_operator_that_has_little_of_an_order_pays_little(tmp_path, demand_a, value):
    problems = [problem({40: 100}), problem({40: demand_a}, "line", grid_part_name="upstream")]
    effects = [effect(), *(effect(n, v, "line") | {"grid_part_name": "upstream"} for n, v in (("n", value), ("m", 1)))]
    day = Day(
        tmp_path, problems, {"feeder": "local", "upstream": "far"}, offers=[offer("a", [40], 100)], effects=effects
    )
    day.buy()
    assert day.orders[0].buyers == pytest.approx({"local": 100 / 101, "far": 1 / 101})


@pytest.mark.parametrize("seed", range(12))
def test_three_rounds_together_keep_every_sellers_limits(tmp_path, seed):
    rng, steps = random.Random(seed), range(40, 52)

    def terms():
        drawn = {CALLS: rng.randint(1, 2), TOTAL: rng.choice([1, 2]), LONGEST: rng.choice([0.5, 1])}
        drawn |= {SHORTEST: 0.5, BLOCKING: rng.choice([0.25, 0.75])}
        return {column: value for column, value in drawn.items() if rng.random() < 0.6}

    offers = [
        offer(f"o{n}", steps, 5, rng.randint(10, 90), terms() | {"Partial Call": rng.choice("x0")}, **{"Energy+": 6})
        for n in range(4)
    ]
    assets = [asset(f"a{n}", price=rng.randint(10, 90), **terms()) for n in range(3)]
    baselines = [row for each in assets for row in baseline(each["asset"], -6)]
    day = Day(
        tmp_path,
        [problem({step: rng.randint(2, 7) for step in steps})],
        offers=offers,
        assets=assets,
        baselines=baselines,
        market={"pooling.own_spread": 0.3},
    )
    day.buy()
    for first_step in (42, 46):
        if ahead := [order.seller for order in day.orders if order.step >= first_step and order.counted_share]:
            day.lose(rng.choice(ahead), first_step)
        assert all(step >= first_step for _, step in day.buy(first_step))
    assert any(order.round for order in day.orders)
    called_kw = defaultdict(lambda: defaultdict(float))
    for order in day.orders:
        called_kw[order.seller][order.step] += order.power_kw
    for name, by_step in called_kw.items():
        assert list(broken_restrictions(day.sellers[name].restrictions, calls_of(by_step))) == []
        assert max(by_step.values()) <= 5.001
        assert name.startswith("a") or sum(by_step.values()) / 4 <= 6.001
