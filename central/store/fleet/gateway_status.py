"""What each gateway last said of its assets, and each asset's last field test."""

from datetime import datetime

from central.store.connection import Connection, to_us
from protocol.messages import AssetStatus, FieldTest, Status

# A technician may test an asset before it is registered, but made-up names must not fill the store.
_MAX_TESTS_PER_GATEWAY = 200


class GatewayStatuses:
    """A gateway's clock may be wrong, so a message counts as no newer than its arrival, `now`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put_status(self, status: Status, now: datetime) -> None:
        has_trouble = any(each.unavailable or each.shortfall for each in status.assets)
        self._connection.write(
            "INSERT INTO statuses (gateway, issued_us, message, has_trouble) VALUES (?, ?, ?, ?)"
            " ON CONFLICT (gateway) DO UPDATE SET issued_us = excluded.issued_us, message = excluded.message,"
            " has_trouble = excluded.has_trouble WHERE excluded.issued_us >= statuses.issued_us",
            [(status.gateway, to_us(min(status.issued_at, now)), status.model_dump_json(), has_trouble)],
        )

    def put_field_test(self, test: FieldTest, now: datetime) -> None:
        self._connection.write(
            "INSERT INTO field_tests (gateway, asset, issued_us, message) VALUES (?, ?, ?, ?)"
            " ON CONFLICT (gateway, asset) DO UPDATE SET issued_us = excluded.issued_us, message = excluded.message"
            " WHERE excluded.issued_us >= field_tests.issued_us",
            [(test.gateway, test.asset, to_us(min(test.issued_at, now)), test.model_dump_json())],
        )
        self._connection.write(
            "DELETE FROM field_tests WHERE gateway = ?1 AND asset IN (SELECT asset FROM field_tests WHERE gateway = ?1"
            " AND asset NOT IN (SELECT name FROM assets WHERE gateway = ?1)"
            " ORDER BY issued_us DESC LIMIT -1 OFFSET ?2)",
            [(test.gateway, _MAX_TESTS_PER_GATEWAY)],
        )

    def gateways_with_trouble(self) -> set[str]:
        return {name for (name,) in self._connection.read("SELECT gateway FROM statuses WHERE has_trouble")}

    def of_assets(self, gateway: str) -> dict[str, AssetStatus] | None:
        """`None` if the gateway has sent no status."""
        rows = self._connection.read("SELECT message FROM statuses WHERE gateway = ?", gateway)
        return {each.asset: each for each in Status.model_validate_json(rows[0][0]).assets} if rows else None

    def field_test(self, gateway: str, asset: str) -> FieldTest | None:
        rows = self._connection.read("SELECT message FROM field_tests WHERE gateway = ? AND asset = ?", gateway, asset)
        return FieldTest.model_validate_json(rows[0][0]) if rows else None
