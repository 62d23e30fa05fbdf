"""`python -m central.procurement.day_ahead.job FOLDER`: one round of clearing, in a process of its own."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from central.assets.asset import Asset
from central.cases import day_ahead
from central.formats.day_ahead.case import read_case_folder
from central.market.case import Case
from central.market.checks.accounts import draw_up, plans_of
from central.market.order import Order, Relief
from central.market.result import Result
from central.orders import round_files as files
from central.orders.awards import orders_of
from central.orders.residual_case import accounts_of, relief_of, remaining_case
from central.orders.round_files import ORDER, PARTIES, RELIEFS, TASK, RoundParties
from central.pooling.forecast import expected_with_risk
from central.pooling.pools import with_pools
from central.procurement.record_files import read_records


def clear_round(folder: Path) -> None:
    task = TASK.validate_json((folder / files.TASK_FILE).read_bytes())
    parties = PARTIES.validate_json((folder / files.PARTIES_FILE).read_bytes())
    standing = [ORDER.validate_json(line) for line in (folder / files.STANDING_FILE).read_bytes().splitlines()]
    read = read_case_folder(folder / "case")
    whole, assets = read.case, read.assets
    records, settings = read_records(folder / files.RECORDS_FOLDER, whole.day), whole.settings.pooling
    baseline_kw, risk = expected_with_risk(
        assets, whole.day, read.weather, read.reported_baselines_kw, records, settings
    )
    whole = replace(whole, risk=risk)
    if task.round == task.first_step == 0 and not (standing or task.neighbouring_steps):
        case = with_pools(whole, assets, baseline_kw)
    else:
        case = remaining_case(whole, assets, baseline_kw, standing, task)
    result = day_ahead.clear(case, gap=task.gap, time_limit_s=task.time_limit_s)
    day_ahead.write_result(case, result, folder / "result")
    by_asset = {asset.name: (asset, own_kw) for asset, own_kw in zip(assets, baseline_kw, strict=True)}
    bought = list(orders_of(case, result, by_asset, parties.sellers, _sharing(case, result, parties), task))
    with (folder / files.BOUGHT_FILE).open("wb") as file:
        file.writelines(ORDER.dump_json(order) + b"\n" for order in bought)
    reliefs = list(_reliefs(whole, assets, [*standing, *bought], parties))
    (folder / files.RELIEFS_FILE).write_bytes(RELIEFS.dump_json(reliefs))


def _sharing(case: Case, result: Result, parties: RoundParties) -> Callable[[str, int, bool], dict[str, float]]:
    """Grid operators share an order's cost by how much use each has for it.

    That is the part of a problem's relief that was asked for, times how well this node serves it beside the best one.
    """
    relief = draw_up(case, plans_of(case, result.awards)).relief
    best = {component: np.abs(list(by_node.values())).max(axis=0) for component, by_node in case.effectivity.items()}

    def weights(node: str, steps: Sequence[int], sign: int) -> dict[str, float]:
        found: dict[str, float] = {}
        for problem in case.problems:
            if (effect := case.effectivity.get(component := problem.component, {}).get(node)) is None:
                continue
            use = sum(
                abs(effect[step] / best[component][step] * wanted) / max(abs(relief[component][step]), abs(wanted))
                for step in steps
                if sign * effect[step] * (wanted := problem.demand.get(step, 0.0)) > 0
            )
            if use:
                buyer = parties.buyers_by_grid_part[component.grid_part_name]
                found[buyer] = max(found.get(buyer, 0.0), float(use))
        return found

    @cache
    def shares(node: str, step: int, is_up: bool) -> dict[str, float]:
        sign = 1 if is_up else -1
        # A step that only makes a call long enough is paid by those whom the seller helps on that day.
        found = weights(node, [step], sign) or weights(node, range(case.day.steps), sign)
        found = found or dict.fromkeys(parties.buyers_by_grid_part.values(), 1.0)
        return {buyer: weight / sum(found.values()) for buyer, weight in sorted(found.items())}

    return shares


def _reliefs(case: Case, assets: Sequence[Asset], orders: Sequence[Order], parties: RoundParties) -> Iterator[Relief]:
    accounts = accounts_of(case, assets, orders)
    for component in dict.fromkeys(problem.component for problem in case.problems):
        yield relief_of(case, accounts, component, parties.buyers_by_grid_part[component.grid_part_name])


if __name__ == "__main__":
    clear_round(Path(sys.argv[1]))
