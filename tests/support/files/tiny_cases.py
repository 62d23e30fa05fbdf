"""Tiny random cases with every feature, and their optimum by trying every schedule.

The rules are written out here a second time, from plain values, so that no fault of the product can hide in both.
"""

import itertools
import random
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.optimize import linprog

from tests.support.files.cases import BLOCKING, CALLS, LONGEST, REMAINING, SHORTEST, TOTAL, effect, problem, write_case

NODES = ("a", "b")
# An ordinary day, and those of 92 and 100 steps.
DAYS = {date(2027, 3, 16): 96, date(2027, 3, 28): 92, date(2026, 10, 25): 100}


@dataclass
class Tiny:
    on: date
    steps: range
    offers: list
    problems: list
    effects: dict  # by problem, node and step
    market: dict

    def write(self, folder):
        rows = [
            [{"Offer": own["name"], "Time": step, **cells} | (own["terms"] if step == min(own["rows"]) else {})]
            for own in self.offers
            for step, cells in own["rows"].items()
        ]
        effects = [effect(node, value, name, step_index=step) for (name, node, step), value in self.effects.items()]
        return write_case(folder, self.problems, rows, effects, self.market, self.on)


def tiny_case(seed, continuous=False):
    rng = random.Random(seed)
    on, length = rng.choice(list(DAYS)), rng.choice([3, 4] if continuous else [4, 5, 6])
    first = rng.choice([0, 40, DAYS[on] - length])
    steps, after = range(first, first + length), range(first, min(first + length + 3, DAYS[on]))
    offers = [
        _offer(rng, f"o{n}", steps, continuous and (n == 0 or rng.random() < 0.3))
        for n in range(2 if continuous else 3)
    ]
    problems, effects = [], {}
    for name in ("cable", "line")[: rng.choice([1, 1, 2])]:
        sign = rng.choice([1, 1, -1])
        demand = {
            step: rng.choice([1, 2.5, 4, 7]) * rng.choice([sign] * 5 + [-sign]) for step in steps if rng.random() < 0.6
        }
        entry = problem(demand, name, partial_fulfillment=continuous or rng.random() < 0.7)
        entry |= {key: rng.choice([0, 0.05, 0.3]) for key in ("under_penalty", "over_penalty") if rng.random() < 0.2}
        if rng.random() < 0.5:
            free = [step for step in after if step not in demand]
            entry["headroom"] = {"step_index": free} | {
                key: [rng.choice([0, 1, 3, None]) for _ in free] for key in ("rise", "fall") if rng.random() < 0.7
            }
        problems.append(entry)
        for node in NODES:
            usual, varies = rng.choice([1, 1, 0.5, 0, -0.5]), rng.random() < 0.3
            effects |= {(name, node, step): rng.choice([1, 0.4, 0]) if varies else usual for step in after}
    market = {"under_penalty": rng.choice([0.1, 1, 100]), "over_penalty": rng.choice([0, 0, 0.05])}
    extras = {
        "max_price": 50,
        "max_cost_per_step": rng.choice([0.03, 0.08]),
        "curtailment_weight": rng.choice([0.5, 3]),
    }
    market |= {key: value for key, value in extras.items() if rng.random() < 0.25}
    return Tiny(on, steps, offers, problems, effects, market)


def _offer(rng, name, steps, continuous):
    choices = {CALLS: [0, 1, 1, 2], TOTAL: [0.5, 0.75], LONGEST: [0.25, 0.5, 0.75], SHORTEST: [0.5, 0.75]}
    choices |= {BLOCKING: [0.5, 0.75], REMAINING: [0.5], "Fixed Price": [0.01, 0.05]}
    terms = {"Node": rng.choice(NODES)} | {
        key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.3
    }
    if rng.random() < 0.3:
        terms |= {"Rebound Share": rng.choice([0.5, 1]), "Rebound Duration, h": rng.choice([0.25, 0.5])}
    kind = "continuous" if continuous else rng.choice(["on/off", "on/off", "shares", "caps"])
    sides = "-" if kind == "caps" else rng.choice(["+", "+", "-", "+-"])
    if kind == "continuous":
        terms |= {"Partial Call": "x"} | ({"Min Power": 2} if rng.random() < 0.4 else {})
    elif kind != "on/off":
        terms |= {"Levels": "0|60|100" if sides == "+-" else "0|30|60|100"} | (
            {"Rated Power": 8} if kind == "caps" else {}
        )
    rows, limited = {}, rng.random() < 0.3
    for step in [step for step in steps if rng.random() < 0.85] or [steps[0]]:
        rows[step] = {"Baseline": rng.choice([2, 5, 7])}
        for side in sides:
            rows[step] |= {f"Power{side}": rng.choice([1, 3, 5]), f"Price{side}": rng.choice([0, 10, 30, 60])}
            if limited and rng.random() < 0.6:
                rows[step][f"Energy{side}"] = rng.choice([0.5, 1.5, 2.5])
    return {"name": name, "terms": terms, "rows": rows}


def _options(case, own, step):
    """Each way to call the offer at a step, as its sign, least and most kW, and price."""
    terms, row = own["terms"], own["rows"].get(step, {})
    linked = any(key in terms for key in (CALLS, TOTAL, LONGEST, SHORTEST, BLOCKING, "Fixed Price", "Rebound Share"))
    for sign, side in ((1, "+"), (-1, "-")):
        offered, price = row.get(f"Power{side}"), row.get(f"Price{side}")
        if not offered or price > case.market.get("max_price", np.inf):
            continue
        levels = [int(level) / 100 for level in terms.get("Levels", "100").split("|")]
        if "Partial Call" in terms:
            ranges = [(terms.get("Min Power", 0.1 if linked else 0), offered)]
        elif "Rated Power" in terms:
            ranges = [(row["Baseline"] - level * terms["Rated Power"],) * 2 for level in levels]
        else:
            ranges = [(offered * level,) * 2 for level in levels]
        yield from ((sign, low, high, price) for low, high in ranges if 0 < high <= offered and low <= high)


def _runs(called):
    runs = [list(group) for _, group in itertools.groupby(enumerate(called), lambda pair: pair[1] - pair[0])]
    return [[step for _, step in run] for run in runs]


def _keeps_restrictions(terms, called):
    runs = _runs(called)
    return (
        len(runs) <= terms.get(CALLS, 99)
        and len(called) / 4 <= terms.get(TOTAL, 99)
        and all(terms.get(SHORTEST, 0) <= len(run) / 4 <= terms.get(LONGEST, 99) for run in runs)
        and all((b[0] - a[-1] - 1) / 4 >= terms.get(BLOCKING, 0) for a, b in itertools.pairwise(runs))
        and all(step / 4 >= terms.get(REMAINING, 0) for step in called)
    )


def _rows(case):
    """Problem, step, direction, need, the two penalties in EUR, and whether it may be met in part."""
    for entry in case.problems:
        under, over = (entry.get(key, case.market[key]) / 4 for key in ("under_penalty", "over_penalty"))
        name, headroom = entry["grid_component_name"], entry.get("headroom", {})
        for step, amount in zip(entry["step_index"], entry["demand"], strict=True):
            yield name, step, np.sign(amount), abs(amount), under, over, entry["partial_fulfillment"]
        for key, sign in (("rise", -1), ("fall", 1)):
            for step, room in zip(headroom.get("step_index", ()), headroom.get(key, ()), strict=False):
                if room is not None:
                    yield name, step, sign, -room, under, 0, True


def _days(case, own, rows):
    """Each allowed pattern of calls: its kW ranges, and what is linear in those kW and what is fixed."""
    terms, count = own["terms"], len(case.steps)
    weight = case.market.get("curtailment_weight", 1) if "Rated Power" in terms else 1
    for pattern in itertools.product(*([None, *_options(case, own, step)] for step in case.steps)):
        chosen = {step: option for step, option in zip(case.steps, pattern, strict=True) if option}
        if not _keeps_restrictions(terms, list(chosen)):
            continue
        relief, pay, fixed = np.zeros((len(rows), count)), np.zeros(count), np.zeros(count)
        for run in _runs(list(chosen)):
            fixed[run[0] - case.steps[0]] = terms.get("Fixed Price", 0)
            for step in run:
                sign, _, _, price = chosen[step]
                pay[step - case.steps[0]] = price / 4000
                back_steps = round(terms.get("Rebound Duration, h", 0) * 4)
                for row, (name, at, direction, *_) in enumerate(rows):
                    per_kw = sign * direction * case.effects[name, terms["Node"], at]
                    relief[row, step - case.steps[0]] += per_kw * (at == step)
                    if run[-1] < at <= run[-1] + back_steps:
                        relief[row, step - case.steps[0]] += min(-per_kw, 0) * terms["Rebound Share"] / back_steps
        energy = [
            (
                [0.25 * (step <= until and chosen.get(step, [0])[0] == sign) for step in case.steps],
                cells[f"Energy{side}"],
            )
            for until, cells in own["rows"].items()
            for sign, side in ((1, "+"), (-1, "-"))
            if f"Energy{side}" in cells
        ]
        low, high = (np.array([option[end] if option else 0 for option in pattern], dtype=float) for end in (1, 2))
        if all(np.dot(hours, low) <= kwh + 1e-9 for hours, kwh in energy):
            yield {
                "low": low,
                "high": high,
                "relief": relief,
                "pay": pay,
                "cost": pay * weight,
                "fixed": fixed,
                "energy": energy,
            }


def optimum_eur(case, most_schedules=2_000_000):
    """`None` if there are more schedules than that to try; a continuous one counts for many."""
    rows = list(_rows(case))
    days = [list(_days(case, own, rows)) for own in case.offers]
    is_continuous = any("Partial Call" in own["terms"] for own in case.offers)
    if np.prod([len(own) for own in days]) * (5000 if is_continuous else 1) > most_schedules:
        return None
    need, under, over, partial = np.array([row[3:] for row in rows], dtype=float).reshape(-1, 4).T
    cap = case.market.get("max_cost_per_step", 1e9)
    if is_continuous:
        return min(_best_powers_eur(chosen, need, under, over, cap) for chosen in itertools.product(*days))
    totals = np.zeros((1, len(rows) + len(case.steps) + 1))
    for own in days:
        each = [
            [
                *day["relief"] @ day["low"],
                *day["pay"] * day["low"] + day["fixed"],
                day["cost"] @ day["low"] + day["fixed"].sum(),
            ]
            for day in own
        ]
        totals = (totals[:, None] + np.array(each)).reshape(-1, totals.shape[1])
    totals = totals[(totals[:, len(rows) : -1] <= cap + 1e-9).all(axis=1)]
    lack = need - totals[:, : len(rows)]
    missing = np.where((lack > 1e-9) & (partial == 0), np.maximum(lack, need), np.maximum(lack, 0))
    return float((totals[:, -1] + missing @ under + np.maximum(-lack, 0) @ over).min())


def _best_powers_eur(days, need, under, over, cap):
    count, unit = len(days[0]["low"]), np.eye(len(need))
    limits = [np.hstack([np.diag(day["pay"]) for day in days])]
    most = list(cap - sum(day["fixed"] for day in days))
    for position, day in enumerate(days):
        for hours, kwh in day["energy"]:
            limits.append(np.pad([hours], ((0, 0), (position * count, (len(days) - 1 - position) * count))))
            most.append(kwh)
    solved = linprog(
        np.concatenate([*(day["cost"] for day in days), under, over]),
        np.pad(np.vstack(limits), ((0, 0), (0, 2 * len(need)))),
        most,
        np.hstack([*(day["relief"] for day in days), unit, -unit]) if len(need) else None,
        need if len(need) else None,
        [pair for day in days for pair in zip(day["low"], day["high"], strict=True)] + [(0, None)] * 2 * len(need),
    )
    return solved.fun + sum(day["fixed"].sum() for day in days) if solved.success else np.inf
