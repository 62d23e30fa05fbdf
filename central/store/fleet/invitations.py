"""The one-time codes with which gateways enrol, one for each gateway at most. Only their digests are kept."""

from dataclasses import dataclass
from datetime import datetime

from central.store.connection import Connection, from_us, to_us


@dataclass(frozen=True)
class StoredInvitation:
    gateway: str
    expires_at: datetime
    used_at: datetime | None


class Invitations:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put(self, gateway: str, code_sha256: str, expires_at: datetime) -> None:
        self._connection.write(
            "INSERT INTO invitations (gateway, code_sha256, expires_us) VALUES (?, ?, ?) ON CONFLICT (gateway) DO"
            " UPDATE SET code_sha256 = excluded.code_sha256, expires_us = excluded.expires_us, used_us = NULL",
            [(gateway, code_sha256, to_us(expires_at))],
        )

    def with_code(self, code_sha256: str) -> StoredInvitation | None:
        sql = "SELECT gateway, expires_us, used_us FROM invitations WHERE code_sha256 = ?"
        for gateway, expires_us, used_us in self._connection.read(sql, code_sha256):
            return StoredInvitation(gateway, from_us(expires_us), used_us and from_us(used_us))
        return None

    def use(self, gateway: str, now: datetime) -> None:
        self._connection.write("UPDATE invitations SET used_us = ? WHERE gateway = ?", [(to_us(now), gateway)])

    def remove(self, gateway: str) -> bool:
        return bool(self._connection.write("DELETE FROM invitations WHERE gateway = ?", [(gateway,)]))
