"""Enrolment, revocation, and when each gateway was last heard."""

from sqlite_utils import Database

_STATEMENTS = (
    # Drawn anew at each enrolment. With logins.key it gives the broker password; without it there is no login.
    "ALTER TABLE gateways ADD COLUMN login_salt TEXT",
    "ALTER TABLE gateways ADD COLUMN revoked_us INTEGER",
    # Rises across the table with each change, so that the service finds what a command has done.
    "ALTER TABLE gateways ADD COLUMN revision INTEGER NOT NULL DEFAULT 1",
    "CREATE INDEX gateways_by_revision ON gateways (revision)",
    "UPDATE gateways SET login_salt = hex(randomblob(16)) WHERE public_key IS NOT NULL",
    """CREATE TABLE contacts (
        gateway TEXT PRIMARY KEY REFERENCES gateways (name), heard_us INTEGER NOT NULL, issued_us INTEGER NOT NULL
    ) WITHOUT ROWID""",
    """CREATE TABLE invitations (
        gateway TEXT PRIMARY KEY REFERENCES gateways (name), code_sha256 TEXT NOT NULL UNIQUE,
        expires_us INTEGER NOT NULL, used_us INTEGER
    )""",
    "ALTER TABLE statuses ADD COLUMN has_trouble INTEGER NOT NULL DEFAULT FALSE",
    "CREATE TABLE sent_forecast (id INTEGER PRIMARY KEY CHECK (id = 1), message TEXT NOT NULL)",
)


def m004_enrolment(database: Database) -> None:
    for statement in _STATEMENTS:
        database.execute(statement)
