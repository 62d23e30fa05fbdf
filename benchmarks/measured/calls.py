"""Calls of random sizes on winter days whose readings show what would have happened.

`python -m benchmarks.measured.calls FOLDER...`, each laid out for `flexclear backtest`. The market is the
product's own. A blocked pump is taken to draw its idle power, and the
rest of its reading is the true relief.
"""

import random
import sys
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import flexclear
from central.assets.kinds import AssetKind
from central.formats.metering.fleet import read_fleet
from central.market.case import Case
from central.market.checks.accounts import plans_of
from central.market.demand import Component, Problem
from central.market.settings import MarketSettings, PoolingSettings
from central.pooling.called import baseline_intervals
from central.pooling.forecast import expected_with_risk
from central.pooling.pools import with_pools
from central.pooling.record.day_record import day_records
from central.settlement.limits import Limit, judge_limits
from central.settlement.terms import SettlementSettings
from central.studies.backtest.promises import days_of
from central.studies.backtest.scores import LEARNING_DAYS

WINTER = (12, 1, 2)
CABLE = Component("current", "feeder", "cable")
TERMS = SettlementSettings()
STANDBY_W = 150
FEW_PUMPS = 4


@dataclass
class Tally:
    # For each called step: the pumps called, and the ordered, true, reported, lowest and highest relief in A.
    steps: list = field(default_factory=list)
    # By pump, in multiples of the price: what was ordered, and what obeying and ignoring net.
    pay_w: dict = field(default_factory=lambda: defaultdict(lambda: np.zeros(3)))
    obeying_penalties_w: int = 0
    most_bought_kw: float = 0.0

    def figures(self):
        pumps, ordered, true, reported, low, high = np.array(self.steps).T
        is_kept, pay_w = true >= ordered - 1e-9, np.array(list(self.pay_w.values()))
        return {
            "called steps": len(pumps),
            "relief there": is_kept.mean(),
            "steps of few pumps": int((pumps <= FEW_PUMPS).sum()),
            "relief there, few pumps": is_kept[pumps <= FEW_PUMPS].mean() if pumps.min() <= FEW_PUMPS else np.nan,
            "reported / true": reported.sum() / true.sum(),
            "true within interval": ((low <= true + 1e-9) & (true <= high + 1e-9)).mean(),
            "obeying: penalties, W": self.obeying_penalties_w,
            "obeying: net / price": pay_w[:, 1].sum() / pay_w[:, 0].sum(),
            "ignoring: net / price": pay_w[:, 2].sum() / pay_w[:, 0].sum(),
            "ignoring: pumps that gain": int((pay_w[:, 2] > 0).sum()),
        }


def run(folder, calls_per_day=8, seed=0):
    """A tally with all pumps at one node, and one with each at its own node, at its own price and in its own pool."""
    fleet, draw = read_fleet(folder), random.Random(seed)
    history = fleet.history
    pumps = [one for one in fleet.assets if one.kind is AssetKind.HEAT_PUMP and one.name in history.assets]
    drawn_kw = {
        one.name: np.maximum(-history.power_kw[history.assets.index(one.name)], 0).astype(float) for one in pumps
    }
    idle_kw = {name: min(np.nanquantile(kw, 0.05), 0.25) for name, kw in drawn_kw.items()}
    effects = {one.name: draw.uniform(0.9, 1.1) for one in pumps} | {"n": 1.0}
    together, apart = Tally(), Tally()
    for day in days_of(history, fleet.settings.timezone)[LEARNING_DAYS:-1]:
        first = -day.step_of(history.start)
        real_kw = {name: kw[first : first + day.steps] for name, kw in drawn_kw.items()}
        read = [one for one in pumps if np.isfinite(real_kw[one.name]).sum() == day.steps]
        if day.date.month not in WINTER or not (records := day_records(history, read, day)):
            continue
        if not (read := [one for one in read if records[one.kind].expected_kw(one.name) is not None]):
            continue
        baseline_kw, risk = expected_with_risk(read, day, None, {}, records, PoolingSettings())
        effectivity = {CABLE: {node: np.full(day.steps, -effect) for node, effect in effects.items()}}
        at_one = [replace(one, node="n") for one in read]
        at_own = [replace(one, node=one.name, price_eur_mwh=draw.uniform(80, 120)) for one in read]
        demands = [_demand(draw, -baseline_kw.sum(axis=0)) for _ in range(calls_per_day)]
        for tally, assets, most_kw in ((together, at_one, None), (apart, at_own, 0)):
            settings = MarketSettings(timezone=day.timezone, pooling=PoolingSettings(max_pool_kw=most_kw))
            bare = Case(day, (), (), effectivity, settings, risk=risk)
            for demand in demands:
                _count(tally, *_cleared(bare, assets, baseline_kw, demand), effects, real_kw, idle_kw)
            _, most = _cleared(bare, assets, baseline_kw, dict.fromkeys(range(day.steps), -1e4))
            tally.most_bought_kw += sum(call.power_kw for call in most.calls)
    return together, apart


def _demand(draw, expected_kw):
    """Up to two hours, for 2 to 80 % of the expected power. Small ones are the hardest, and the most frequent."""
    length = draw.randint(1, 8)
    start, size = draw.randrange(len(expected_kw) - length), 0.02 + 0.78 * draw.random() ** 2
    return {step: -size * float(expected_kw[step]) for step in range(start, start + length)}


def _cleared(bare, assets, baseline_kw, demand):
    case = with_pools(replace(bare, problems=(Problem(CABLE, demand, 100, 0),)), assets, baseline_kw)
    return case, flexclear.clear(case, gap=0.05)


def _count(tally, case, result, effects, real_kw, idle_kw):
    members = {
        one.name: (one, kw) for pool in case.pools for one, kw in zip(pool.members, -pool.baseline_kw, strict=True)
    }
    shares = baseline_intervals(case, plans_of(case, result.awards))
    sums, limits = defaultdict(lambda: np.zeros(6)), defaultdict(dict)
    for call in result.calls:
        (asset, expected_kw), free_kw = members[call.asset], real_kw[call.asset][call.step]
        baseline_kw, metered_kw = expected_kw[call.step], min(free_kw, idle_kw[call.asset])
        reliefs_kw = np.array([free_kw, baseline_kw, *(shares[call.offer][:, call.step] * baseline_kw)]) - metered_kw
        sums[call.step] += [1, effects[asset.node] * call.power_kw, *(effects[asset.node] * reliefs_kw)]
        limits[call.asset][call.step] = Limit(max(round(1000 * call.power_kw), 1), round(1000 * call.limit_kw))
    tally.steps += sums.values()
    for name, own in limits.items():
        ignoring_w = dict(enumerate(np.round(-1000 * real_kw[name]).astype(int).tolist()))
        obeying, ignoring = (
            judge_limits(own, metered_w, round(1000 * members[name][0].rated_kw), TERMS).values()
            for metered_w in (ignoring_w | dict.fromkeys(own, -STANDBY_W), ignoring_w)
        )
        nets_w = (sum(one.paid_w - TERMS.breach_factor * one.breach_w for one in each) for each in (obeying, ignoring))
        tally.pay_w[name] += [sum(limit.ordered_w for limit in own.values()), *nets_w]
        tally.obeying_penalties_w += sum(one.breach_w for one in obeying)


def main(folders):
    for folder in folders:
        together, apart = run(folder)
        print(f"{folder.name:28}{'one node':>10}{'own nodes':>11}")
        for (name, one), own in zip(together.figures().items(), apart.figures().values(), strict=True):
            print(f"{name:28}{one:10.4g}{own:11.4g}")
        print(f"{'most that can be bought':28}{1:10}{apart.most_bought_kw / together.most_bought_kw:11.4g}\n")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
