"""How far each problem depends on single providers, judged by the relief that they offer at each step."""

from collections.abc import Iterator

import numpy as np

from central.clearing.program import Program
from central.market.case import Case
from central.market.checks.accounts import MET_TOLERANCE
from central.market.result import MarketPower


def market_power(case: Case, program: Program) -> Iterator[MarketPower]:
    """An offer without a provider counts as a provider of its own."""
    if not program.bids:
        return
    offers = [case.offers[bid.offer] for bid in program.bids]
    named = {offer.provider for offer in offers}
    owners = [one.provider or (f"{one.name} (offer)" if one.name in named else one.name) for one in offers]
    providers, provider_of = np.unique(owners, return_inverse=True)
    rows = program.rows
    for problem in np.unique(rows.problem[rows.need > 0]).tolist():
        own = np.flatnonzero((rows.problem == problem) & (rows.need > 0))
        offered = np.zeros((len(providers), len(own)))
        np.add.at(offered, provider_of, program.most_relief(own))
        if not offered.any():
            continue
        shares, spare = offered.sum(axis=1) / offered.sum(), offered.sum(axis=0) - rows.need[own] + MET_TOLERANCE
        is_pivotal = ((spare >= 0) & (offered > spare)).any(axis=1)
        yield MarketPower(
            case.problems[problem].component,
            hhi=round(float((shares**2).sum()) * 10_000, 1),
            largest_provider=str(providers[shares.argmax()]),
            largest_share=round(float(shares.max()), 4),
            pivotal_providers=tuple(providers[is_pivotal].tolist()),
        )
