"""Contracted assets: registering them, their states, and the owner's opt-out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from central.formats.day_ahead.assets import CONTRACT_COLUMNS, assets_of, contract_table, read_asset_table
from central.formats.tables.table import Table
from central.market.order import AssetState, BaselineMethod, Contract
from central.market.party import Party, Role
from central.operations.parties import party_name
from central.orders.withdrawal import withdraw_asset
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, NotFoundError, RefusedError, own_name, require
from central.platform.uploads import File, Taken, checking, reading, recorded
from protocol.faults import Fault
from protocol.messages import AssetStatus, Cause, FieldTest, Hindrance, Reading

UNTIL_FURTHER_NOTICE = datetime(2999, 1, 1, tzinfo=UTC)
MAX_PERIOD = timedelta(days=35)

_SEEING = (Role.OPERATOR, Role.PROVIDER, Role.OWNER)
_COMES_FROM = {
    AssetState.PREQUALIFIED: {AssetState.REGISTERED},
    AssetState.ACTIVE: {AssetState.PREQUALIFIED, AssetState.SUSPENDED},
    AssetState.SUSPENDED: {AssetState.ACTIVE},
    AssetState.ENDED: set(AssetState),
}


@dataclass(frozen=True)
class AssetView:
    """`status` and `field_test` are its gateway's latest."""

    contract: Contract
    status: AssetStatus | None
    field_test: FieldTest | None

    @property
    def gateway_opt_out(self) -> Hindrance | None:
        """One that was set at the gateway, and only ends there."""
        hindrance = self.status and self.status.unavailable
        return hindrance if hindrance and hindrance.cause == Cause.OPTED_OUT else None


def put_assets(platform: Platform, actor: Party, file: File) -> Taken:
    """assets.csv with `owner` and `baseline`."""
    require(actor, Role.OPERATOR)
    with reading(file) as (path, faults):
        contracts = _checked_contracts(platform, read_asset_table(path, CONTRACT_COLUMNS), faults)
    return submit_contracts(platform, actor, contracts, file)


def submit_contracts(
    platform: Platform, actor: Party, contracts: Sequence[Contract], file: File | None = None
) -> Taken:
    """Adds or updates the assets, their gateways and their owners. A contract's state and opt-out are not taken."""
    require(actor, Role.OPERATOR)
    store = platform.store
    with checking(table := contract_table(contracts)) as faults:
        contracts = _checked_contracts(platform, table, faults)
    with store.transaction():
        changed = []
        for contract in contracts:
            before = store.contracts.named(contract.asset.name)
            if (after := _updated(before, contract) if before else contract) == before:
                continue
            if after.owner and not store.parties.named(after.owner):
                store.parties.add(Party(after.owner, Role.OWNER))
            if before and before.state is not after.state:
                withdraw_asset(platform, after.asset.name, "its device was changed")
            store.fleet.add_gateway(after.asset.gateway)
            store.fleet.put_asset(after.asset.name, after.asset.gateway, after.asset.kind)
            changed.append(after)
        store.contracts.put(changed)
        taken = Taken(f"{len(changed)} of {len(contracts)} asset(s) new or changed", bool(changed))
        return recorded(platform, actor, actor.name, "assets", file, taken)


def list_assets(
    platform: Platform, actor: Party, state: AssetState | None = None, after: str = "", most: int = -1
) -> list[AssetView]:
    require(actor, *_SEEING)
    return [_view(platform, each) for each in platform.store.contracts.page(own_name(actor), state, after, most)]


def get_asset(platform: Platform, actor: Party, name: str) -> AssetView:
    return _view(platform, contract_for(platform, actor, name))


def contract_for(platform: Platform, actor: Party, name: str) -> Contract:
    """The asset's contract, if the actor may see it."""
    require(actor, *_SEEING)
    contract = platform.store.contracts.named(name)
    if contract is None or own_name(actor) not in (None, contract.owner or "", contract.asset.provider or ""):
        raise NotFoundError(f"there is no asset {name!r:.60}")
    return contract


def list_readings(platform: Platform, actor: Party, name: str, start: datetime, end: datetime) -> list[Reading]:
    contract_for(platform, actor, name)
    if not start <= end <= start + MAX_PERIOD:
        raise RefusedError(f"the period must run forward, and for at most {MAX_PERIOD.days} days")
    return platform.store.metering.readings_of(name, start, end)


def set_state(platform: Platform, actor: Party, name: str, state: AssetState, *, waive: bool = False) -> Contract:
    """A registered asset needs a passed field test to go on, unless the operator waives that."""
    require(actor, Role.OPERATOR)
    with platform.store.transaction():
        before = contract_for(platform, actor, name)
        if before.state is state:
            return before
        waived = False
        if before.state is AssetState.REGISTERED and state in (AssetState.PREQUALIFIED, AssetState.ACTIVE):
            test = _view(platform, before).field_test
            if (waived := not (test and test.passed)) and not waive:
                raise ConflictError(f"{name!r} has passed no field test; run one at its gateway, or waive it")
        elif before.state not in _COMES_FROM.get(state, ()):
            raise ConflictError(f"{name!r} is {before.state}, and cannot become {state}")
        platform.store.contracts.put([after := replace(before, state=state)])
        if before.state is AssetState.ACTIVE:
            withdraw_asset(platform, name, f"the asset was {state}")
        platform.audit(actor, "set state", name, f"{before.state} to {state}{', field test waived' * waived}")
    return after


def opt_out(platform: Platform, actor: Party, name: str, hours: float | None = None) -> Contract:
    """Cancels its calls at once, and offers it no more for that long, or until `opt_in`."""
    if hours is not None and not 0 < hours <= 100_000:
        raise RefusedError("the hours must be above 0 and at most 100000")
    until = UNTIL_FURTHER_NOTICE if hours is None else platform.clock.now() + timedelta(hours=hours)
    with platform.store.transaction():
        platform.store.contracts.put([after := replace(_owned(platform, actor, name), opted_out_until=until)])
        withdraw_asset(platform, name, "the owner has opted out", until)
        platform.audit(actor, "opt out", name, "until further notice" if hours is None else f"for {hours:g} h")
    return after


def opt_in(platform: Platform, actor: Party, name: str) -> Contract:
    """Calls that the opt-out cancelled stay cancelled."""
    with platform.store.transaction():
        if (contract := _owned(platform, actor, name)).opted_out_until:
            platform.store.contracts.put([contract := replace(contract, opted_out_until=None)])
            platform.audit(actor, "opt in", name)
    return contract


def _owned(platform: Platform, actor: Party, name: str) -> Contract:
    require(actor, Role.OWNER, Role.OPERATOR)
    return contract_for(platform, actor, name)


def _view(platform: Platform, contract: Contract) -> AssetView:
    asset, conditions = contract.asset, platform.store.gateway_status
    status = (conditions.of_assets(asset.gateway) or {}).get(asset.name)
    return AssetView(contract, status, conditions.field_test(asset.gateway, asset.name))


def _updated(before: Contract, new: Contract) -> Contract:
    """A field test vouches for one device, so another one starts over."""
    is_same_device = all(getattr(before.asset, key) == getattr(new.asset, key) for key in ("gateway", "kind"))
    state = before.state if is_same_device or before.state is AssetState.ENDED else AssetState.REGISTERED
    return replace(new, state=state, opted_out_until=before.opted_out_until)


def _checked_contracts(platform: Platform, table: Table, faults: list[Fault]) -> list[Contract]:
    owners = table.parsed("owner", lambda cell: party_name(cell.removeprefix("'")) if cell else None, None)
    methods = table.parsed("baseline", _parse_method, BaselineMethod.NOMINATED)
    contracts = list(map(Contract, assets_of(table, None, []), owners, methods))
    known = {each.asset.name: each for each in platform.store.contracts.page()}
    roles = {party.name: party.role for party in platform.store.parties.page()}
    for row, contract in enumerate(contracts):
        asset, owner, before = contract.asset, contract.owner, known.get(contract.asset.name)
        if asset.provider and roles.get(asset.provider) is not Role.PROVIDER:
            table.fault(row, "provider", f"there is no provider {asset.provider!r}; add that party first")
        if owner and roles.get(owner, Role.OWNER) is not Role.OWNER:
            table.fault(row, "owner", f"{owner!r} has the role {roles[owner]}; name an owner")
        if not (asset.provider or table.cell(row, "owner")):
            table.fault(row, "owner", "somebody must be paid; name an owner or a provider")
        if before and (before.owner or owner, before.asset.provider) != (owner, asset.provider):
            fix = "end this asset and register it under a new name, so that its history stays private"
            table.fault(row, "owner", f"the owner and the provider cannot change; {fix}")
        if "/" in asset.name and roles.get(asset.name.partition("/")[0]) is Role.PROVIDER:
            table.fault(row, "asset", "PROVIDER/NAME is how schedule offers are named; rename the asset")
        if contract.baseline_method is BaselineMethod.IRRADIANCE and not asset.kind.rules.follows_sun:
            table.fault(row, "baseline", "irradiance scaling is for PV; choose another baseline")
    faults += table.faults
    return contracts


def _parse_method(cell: str) -> BaselineMethod:
    try:
        return BaselineMethod(cell.casefold().replace("-", "_").replace(" ", "_") or BaselineMethod.NOMINATED)
    except ValueError:
        raise ValueError(f"{cell!r:.40} is not a baseline; write one of {', '.join(BaselineMethod)}") from None
