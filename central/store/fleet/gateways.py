"""Who may talk to the centre, and about which assets."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from nacl.signing import VerifyKey

from central.assets.kinds import AssetKind
from central.store.connection import Connection, from_us, to_us
from protocol.keys import parse_public_key

_NEXT_REVISION = "(SELECT coalesce(max(revision), 0) + 1 FROM gateways)"
_STATE = "CASE WHEN revoked_us IS NOT NULL THEN 'revoked' WHEN public_key IS NULL THEN 'waiting' ELSE 'enrolled' END"
_SELECT = (
    f"SELECT name, {_STATE}, public_key, login_salt, revision, heard_us"
    " FROM gateways LEFT JOIN contacts ON gateway = name"
)


class GatewayState(StrEnum):
    WAITING = "waiting"
    ENROLLED = "enrolled"
    REVOKED = "revoked"


@dataclass(frozen=True, slots=True)
class Gateway:
    """A revoked one keeps its `login_salt`, and so its login, until it has had time to hear of the cancellation."""

    name: str
    state: GatewayState
    public_key: str | None
    login_salt: str | None
    revision: int
    last_heard: datetime | None


class Fleet:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add_gateway(self, name: str) -> None:
        """It has no key until it enrols."""
        self._connection.write(
            f"INSERT INTO gateways (name, revision) VALUES (?, {_NEXT_REVISION}) ON CONFLICT (name) DO NOTHING",
            [(name,)],
        )

    def put_gateway(self, name: str, public_key: str) -> None:
        """Enrols the gateway with this key and a new login. Raises `ValueError` for text that is no key."""
        parse_public_key(public_key)
        self._connection.write(
            "INSERT INTO gateways (name, public_key, login_salt, revision)"
            f" VALUES (?, ?, hex(randomblob(16)), {_NEXT_REVISION}) ON CONFLICT (name) DO UPDATE SET"
            " public_key = excluded.public_key, login_salt = excluded.login_salt, revision = excluded.revision,"
            " revoked_us = NULL",
            [(name, public_key)],
        )

    def revoke(self, name: str, now: datetime) -> None:
        self._connection.write(
            f"UPDATE gateways SET revoked_us = ?, revision = {_NEXT_REVISION} WHERE name = ?", [(to_us(now), name)]
        )

    def cut_off(self, name: str) -> None:
        """Takes the login of a gateway that is revoked."""
        self._connection.write(
            f"UPDATE gateways SET login_salt = NULL, revision = {_NEXT_REVISION}"
            " WHERE name = ? AND revoked_us IS NOT NULL",
            [(name,)],
        )

    def put_asset(self, name: str, gateway: str, kind: AssetKind) -> None:
        """Adds the asset or moves it. Raises `ValueError` for an unknown gateway."""
        if not self._connection.read("SELECT 1 FROM gateways WHERE name = ?", gateway):
            raise ValueError(f"gateway {gateway!r} of asset {name!r} is unknown; add it first")
        self._connection.write(
            "INSERT INTO assets (name, gateway, kind) VALUES (?, ?, ?)"
            " ON CONFLICT (name) DO UPDATE SET gateway = excluded.gateway, kind = excluded.kind",
            [(name, gateway, kind.value)],
        )

    def note_heard(self, issued_at: Mapping[str, datetime], now: datetime) -> None:
        """A message that is no newer than the last one noted may be a replay, and does not count."""
        self._connection.write(
            "INSERT INTO contacts (gateway, heard_us, issued_us) VALUES (?, ?, ?) ON CONFLICT (gateway) DO UPDATE"
            " SET heard_us = excluded.heard_us, issued_us = excluded.issued_us"
            " WHERE excluded.issued_us > contacts.issued_us",
            [(gateway, to_us(now), to_us(moment)) for gateway, moment in issued_at.items()],
        )

    def last_heard(self) -> dict[str, datetime]:
        return {name: from_us(at_us) for name, at_us in self._connection.read("SELECT gateway, heard_us FROM contacts")}

    def gateways(self) -> list[str]:
        return [name for (name,) in self._connection.read("SELECT name FROM gateways ORDER BY name")]

    def usable_gateways(self) -> set[str]:
        return {name for (name,) in self._connection.read(f"SELECT name FROM gateways WHERE {_STATE} = 'enrolled'")}

    def states(self) -> dict[str, GatewayState]:
        rows = self._connection.read(f"SELECT name, {_STATE} FROM gateways")
        return {name: GatewayState(state) for name, state in rows}

    def revisions(self) -> dict[str, int]:
        return dict(self._connection.read("SELECT name, revision FROM gateways"))

    def named(self, name: str) -> Gateway | None:
        return next(iter(self._select("WHERE name = ?", name)), None)

    def page(self, after: str = "", most: int = -1) -> list[Gateway]:
        return self._select("WHERE name > ? ORDER BY name LIMIT ?", after, most)

    def changed_since(self, revision: int) -> list[Gateway]:
        """The latest change comes last. Since 0 is all gateways."""
        return self._select("WHERE revision > ? ORDER BY revision", revision)

    def key_of(self, gateway: str) -> VerifyKey | None:
        """`None` unless it is enrolled."""
        rows = self._connection.read("SELECT public_key FROM gateways WHERE name = ? AND revoked_us IS NULL", gateway)
        return parse_public_key(rows[0][0]) if rows and rows[0][0] else None

    def assets_of(self, gateway: str) -> dict[str, AssetKind]:
        rows = self._connection.read("SELECT name, kind FROM assets WHERE gateway = ?", gateway)
        return {name: AssetKind(kind) for name, kind in rows}

    def assets_by_gateway(self) -> dict[str, dict[str, AssetKind]]:
        found: dict[str, dict[str, AssetKind]] = {}
        for name, gateway, kind in self._connection.read("SELECT name, gateway, kind FROM assets"):
            found.setdefault(gateway, {})[name] = AssetKind(kind)
        return found

    def _select(self, clauses: str, *values: object) -> list[Gateway]:
        return [
            Gateway(name, GatewayState(state), key, salt, revision, heard_us and from_us(heard_us))
            for name, state, key, salt, revision, heard_us in self._connection.read(f"{_SELECT} {clauses}", *values)
        ]
