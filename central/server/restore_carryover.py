"""What a restore must not undo: trust that was withdrawn since the backup, and an owner's opt-out."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from central.dispatch.keyring import CENTRE_KEY_FILE, LOGINS_KEY_FILE, read_centre_key
from central.dispatch.planning import repetition
from central.market.party import SERVICE
from central.operations.gateways import revoke
from central.orders.withdrawal import withdraw_asset
from central.platform.platform import STORE_FILE, Platform
from central.procurement.traffic_light.marketplaces import revoke_prequalification
from central.store import Store
from central.store.fleet.gateways import GatewayState
from protocol.faults import InputError
from protocol.files import replace_file


def keep_rotated_key(folder: Path, restored: Path) -> None:
    """The gateways have followed the rotation, and would refuse the backup's key."""
    with suppress(InputError):
        old_key = read_centre_key(restored).public_key
        if any(each.previous_key == old_key for each in read_centre_key(folder).successions):
            replace_file(restored / CENTRE_KEY_FILE, (folder / CENTRE_KEY_FILE).read_text(encoding="utf-8"))


def reissue_schedules(restored: Platform) -> None:
    """The gateways hold later schedules than the backup's, and would go on following those."""
    store, now = restored.store, restored.clock.now()
    with store.transaction():
        for gateway in store.fleet.page():
            if gateway.public_key:
                store.schedules.replace(repetition(gateway.name, store.schedules.newest(gateway.name), now))


def carry_over(folder: Path, restored: Platform) -> None:
    """From the store in `folder`. Safe to repeat."""
    with Store(folder / STORE_FILE) as present, restored.store.transaction():
        if revoked := restored.store.tokens.put_revocations(present.tokens.revocations()):
            restored.audit(SERVICE, "keep revoked", f"{revoked} token(s)", "revoked after the backup was made")
        if not _is_another_platform(folder, restored.folder):
            _keep_gateways_out(present, restored)
            _keep_opt_outs(present, restored)
            _keep_providers_out(present, restored)
            _keep_webhooks(present, restored)


def _is_another_platform(folder: Path, other: Path) -> bool:
    """There the same names would mean other gateways and assets. This key never changes."""
    return len({path.read_bytes() for path in (folder / LOGINS_KEY_FILE, other / LOGINS_KEY_FILE) if path.exists()}) > 1


def _keep_gateways_out(present: Store, restored: Platform) -> None:
    """A key that was replaced may have been stolen, and a code that was used must not work again."""
    now = {each.name: each for each in present.fleet.page()}
    for then in restored.store.fleet.page():
        gateway = now.get(then.name, then)
        if (gateway.state, gateway.public_key) == (then.state, then.public_key) or then.state is GatewayState.REVOKED:
            continue
        if gateway.state is not GatewayState.WAITING:
            revoke(restored, SERVICE, then.name)


def _keep_providers_out(present: Store, restored: Platform) -> None:
    for marketplace in present.marketplaces.page():
        still = set(present.marketplaces.prequalifications(marketplace.name))
        for then in set(restored.store.marketplaces.prequalifications(marketplace.name)) - still:
            revoke_prequalification(restored, SERVICE, marketplace.name, then.provider, then.node)


def _keep_webhooks(present: Store, restored: Platform) -> None:
    """An address that was given up may be somebody else's by now, and a secret that was replaced may have leaked."""
    now = present.webhooks.addresses()
    for party, then in restored.store.webhooks.addresses().items():
        if party in now and now[party] != then:
            restored.store.webhooks.put(party, *now[party])
        elif party not in now and present.parties.named(party):
            restored.store.webhooks.remove(party)


def _keep_opt_outs(present: Store, restored: Platform) -> None:
    now = restored.clock.now()
    for contract in present.contracts.page():
        name, until = contract.asset.name, contract.opted_out_until
        if until and until > now and (then := restored.store.contracts.named(name)) and then.opted_out_until != until:
            restored.store.contracts.put([replace(then, opted_out_until=until)])
            withdraw_asset(restored, name, "the owner has opted out", until)
            restored.audit(SERVICE, "keep opt-out", name, "made after the backup")
