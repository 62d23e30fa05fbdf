"""Gateways: their health, enrolment and revocation; the centre's key; and the broker's configuration."""

import base64
import hashlib
import re
import secrets
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from central.dispatch import keyring
from central.dispatch.mqtt import mosquitto
from central.dispatch.mqtt.broker import local_host
from central.dispatch.planning import cancellation
from central.dispatch.settings import PublicAddress
from central.formats.tables.table import parse_name
from central.market.party import SERVICE, Party, Role
from central.orders.withdrawal import withdraw_asset
from central.platform.platform import Platform
from central.platform.refusals import ForbiddenError, NotFoundError, RefusedError, require
from central.store.fleet.gateways import Gateway, GatewayState
from protocol.broker import TLS_PORT
from protocol.enrolment import Enrolment
from protocol.faults import Fault, InputError
from protocol.files import MIB, read_text, replace_file
from protocol.keys import canonical_public_key
from protocol.messages import Hindrance

__all__ = [
    "Enrolment",
    "FleetSummary",
    "GatewayState",
    "GatewayView",
    "Invitation",
    "enrol",
    "fleet_summary",
    "get_gateway",
    "invite",
    "is_invited",
    "list_gateways",
    "register_key",
    "revoke",
    "rotate_centre_key",
    "write_broker_config",
]

_CODE_BYTES = 15


@dataclass(frozen=True)
class GatewayView:
    """`schedule_acknowledged` is `None` while it has no schedule. `troubles` are by asset, as it last told them."""

    name: str
    state: GatewayState
    last_heard: datetime | None
    silent: bool
    schedule_acknowledged: bool | None
    assets: tuple[str, ...]
    troubles: Mapping[str, Hindrance]


@dataclass(frozen=True)
class FleetSummary:
    """The last three count among the enrolled."""

    waiting: int
    enrolled: int
    revoked: int
    silent: int
    unacknowledged: int
    with_trouble: int


@dataclass(frozen=True)
class Invitation:
    gateway: str
    code: str = field(repr=False)
    expires_at: datetime


def list_gateways(platform: Platform, actor: Party, after: str = "", most: int = -1) -> list[GatewayView]:
    require(actor, Role.OPERATOR)
    return [_view(platform, each) for each in platform.store.fleet.page(after, most)]


def gateway_names(platform: Platform, actor: Party) -> list[str]:
    require(actor, Role.OPERATOR)
    return list(platform.store.fleet.gateways())


def get_gateway(platform: Platform, actor: Party, name: str) -> GatewayView:
    require(actor, Role.OPERATOR)
    return _view(platform, _named(platform, name))


def fleet_summary(platform: Platform, actor: Party) -> FleetSummary:
    require(actor, Role.OPERATOR)
    store, since = platform.store, _silent_since(platform)
    states, enrolled = Counter(store.fleet.states().values()), store.fleet.usable_gateways()
    return FleetSummary(
        waiting=states[GatewayState.WAITING],
        enrolled=states[GatewayState.ENROLLED],
        revoked=states[GatewayState.REVOKED],
        silent=len(enrolled - {name for name, at in store.fleet.last_heard().items() if at >= since}),
        unacknowledged=len(enrolled & store.schedules.unacknowledged_gateways(platform.clock.now())),
        with_trouble=len(enrolled & store.gateway_status.gateways_with_trouble()),
    )


def invite(platform: Platform, actor: Party, name: str) -> Invitation:
    """The code replaces any earlier one. An enrolled gateway keeps its key and login until the code is used."""
    require(actor, Role.OPERATOR)
    name, letters = _gateway_name(name), base64.b32encode(secrets.token_bytes(_CODE_BYTES)).decode()
    expires_at = platform.clock.now() + timedelta(hours=platform.settings.broker.code_validity_h)
    with platform.store.transaction():
        platform.store.fleet.add_gateway(name)
        platform.store.invitations.put(name, _digest(letters), expires_at)
        platform.audit(actor, "invite gateway", name)
    return Invitation(name, "-".join(re.findall("....", letters)), expires_at)


def is_invited(platform: Platform, code: str) -> bool:
    """Whether `enrol` may take the code. It needs no write lock, which a stranger should not get to hold."""
    invitation = platform.store.invitations.with_code(_digest(code))
    return invitation is not None and invitation.expires_at > platform.clock.now()


def enrol(platform: Platform, code: str, public_key: str) -> Enrolment:
    """A used code gives the same answer to the same key, until the gateway has been heard. Raises `ForbiddenError`."""
    store, digest = platform.store, _digest(code)
    refusal = ForbiddenError("this code is wrong, used or expired; ask the platform's operator for a new one")
    if not is_invited(platform, code):
        raise refusal
    with store.transaction():
        invitation, now = store.invitations.with_code(digest), platform.clock.now()
        if invitation is None or invitation.expires_at <= now:
            raise refusal
        gateway, public_key = _named(platform, invitation.gateway), _key(public_key)
        if invitation.used_at is None:
            store.invitations.use(gateway.name, now)
            return _admit(platform, SERVICE, gateway.name, public_key)
        if gateway.public_key != public_key or (gateway.last_heard and gateway.last_heard > invitation.used_at):
            raise refusal
        return _enrolment(platform, gateway)


def register_key(platform: Platform, actor: Party, name: str, public_key: str) -> Enrolment:
    """Enrols a gateway without a code, for one that is configured by hand. The same key keeps its login."""
    require(actor, Role.OPERATOR)
    name, public_key = _gateway_name(name), _key(public_key)
    with platform.store.transaction():
        known = platform.store.fleet.named(name)
        if known and (known.state, known.public_key) == (GatewayState.ENROLLED, public_key):
            return _enrolment(platform, known)
        platform.store.invitations.remove(name)
        return _admit(platform, actor, name, public_key)


def revoke(platform: Platform, actor: Party, name: str) -> GatewayView:
    """Its messages are refused at once. The service sends it the cancellation of its calls, then takes its login."""
    require(actor, Role.OPERATOR)
    store = platform.store
    with store.transaction():
        gateway, now = _named(platform, name), platform.clock.now()
        if store.invitations.remove(name) or gateway.state is not GatewayState.REVOKED:
            for asset in store.fleet.assets_of(name):
                withdraw_asset(platform, asset, "its gateway was revoked")
            if schedule := cancellation(store.schedules.newest(name), now):
                store.schedules.replace(schedule)
            store.fleet.revoke(name, now)
            platform.audit(actor, "revoke gateway", name)
    return get_gateway(platform, actor, name)


def rotate_centre_key(platform: Platform, actor: Party) -> str:
    """Returns the new public key. The service takes it up, and the gateways follow by themselves."""
    require(actor, Role.OPERATOR)
    # The store's write lock keeps two rotations from forking the line of keys.
    with platform.store.transaction():
        key = keyring.rotate(platform.folder)
        platform.audit(actor, "rotate key", "centre", key.public_key)
    return key.public_key


def write_broker_config(
    platform: Platform, actor: Party, out: Path, certificate: Path | None = None, key: Path | None = None
) -> list[Path]:
    """Writes Mosquitto's files, and returns them. The certificate and key default to `broker.crt` and `broker.key`."""
    require(actor, Role.OPERATOR)
    settings, out, passwords = platform.settings.broker, out.absolute(), keyring.Passwords(platform.folder)
    logins = [passwords.of_centre()] + [
        passwords.of_gateway(each.name, each.login_salt)
        for each in platform.store.fleet.page()
        if each.login_salt and each.state is GatewayState.ENROLLED
    ]
    logins_file = (platform.folder / (settings.logins_file or out / "passwords")).absolute()
    tls_port, local_port = settings.public.port if settings.public else TLS_PORT, (settings.external or settings).port
    try:
        configuration = mosquitto.configuration(
            acl=out / "acl",
            passwords=logins_file,
            certificate=(certificate or out / "broker.crt").absolute(),
            key=(key or out / "broker.key").absolute(),
            listen=settings.listen,
            tls_port=tls_port,
            local_port=None if local_port == tls_port else local_port,
            gateways=len(logins),
        )
    except ValueError as error:
        raise RefusedError(str(error)) from None
    files = {
        logins_file: mosquitto.password_file(logins),
        out / "acl": mosquitto.access_rules(),
        out / "mosquitto.conf": configuration,
    }
    for path, text in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, text, 0o644)
        except OSError as error:
            raise InputError([Fault(path, f"the file cannot be written: {error.strerror}")]) from None
    platform.audit(actor, "write broker configuration", str(out), f"{len(logins) - 1} gateway(s)")
    return list(files)


def _admit(platform: Platform, actor: Party, name: str, public_key: str) -> Enrolment:
    platform.store.fleet.put_gateway(name, public_key)
    platform.audit(actor, "enrol gateway", name, public_key)
    return _enrolment(platform, _named(platform, name))


def _enrolment(platform: Platform, gateway: Gateway) -> Enrolment:
    settings, login = platform.settings.broker, None
    if not settings.anonymous and gateway.login_salt:
        login = keyring.Passwords(platform.folder).of_gateway(gateway.name, gateway.login_salt)
    own = PublicAddress(host=local_host(settings.listen), port=settings.port, tls=False)
    address = settings.public or settings.external or own
    return Enrolment(
        gateway=gateway.name,
        centre_public_key=keyring.read_centre_key(platform.folder).public_key,
        broker_host=address.host,
        broker_port=address.port,
        broker_tls=address.tls,
        broker_ca=_certificates(platform.folder / address.ca_file) if address.ca_file else None,
        username=login.username if login else None,
        password=login.password if login else None,
    )


def _certificates(path: Path) -> str:
    """Only those, in case the file holds a private key too."""
    if found := re.findall("-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", read_text(path, MIB), re.DOTALL):
        return "\n".join(found) + "\n"
    raise InputError([Fault(path, "there is no certificate in it; give a PEM file")])


def _view(platform: Platform, gateway: Gateway) -> GatewayView:
    store, name, heard = platform.store, gateway.name, gateway.last_heard
    statuses = (store.gateway_status.of_assets(name) or {}).values()
    return GatewayView(
        name=name,
        state=gateway.state,
        last_heard=heard,
        silent=gateway.state is GatewayState.ENROLLED and (heard is None or heard < _silent_since(platform)),
        schedule_acknowledged=store.schedules.is_acknowledged(name, platform.clock.now()),
        assets=tuple(sorted(store.fleet.assets_of(name))),
        troubles={each.asset: trouble for each in statuses if (trouble := each.unavailable or each.shortfall)},
    )


def _silent_since(platform: Platform) -> datetime:
    return platform.clock.now() - timedelta(minutes=platform.settings.watch.silent_after_min)


def _named(platform: Platform, name: str) -> Gateway:
    if (gateway := platform.store.fleet.named(name)) is None:
        raise NotFoundError(f"there is no gateway {name!r:.60}")
    return gateway


def _gateway_name(text: str) -> str:
    try:
        if name := parse_name(text.strip()):
            return name
    except ValueError as error:
        raise RefusedError(f"this cannot name a gateway: {error}") from None
    raise RefusedError("a gateway's name must not be empty")


def _key(text: str) -> str:
    try:
        return canonical_public_key(text)
    except ValueError as error:
        raise RefusedError(f"public_key: {error}") from None


def _digest(code: str) -> str:
    # Forgiving of how a technician types it: the alphabet has no 0, 1 or 8.
    letters = re.sub(r"[\s-]", "", code).upper().translate(str.maketrans("018", "OIB"))
    return hashlib.sha256(letters.encode(errors="replace")).hexdigest()
