"""The store's tables. A released migration never changes; add another. Times are seconds since 1970, UTC."""

from sqlite_utils import Database, Migrations

migrations = Migrations("edge_agent")


@migrations()
def first_tables(database: Database) -> None:
    for statement in (
        """CREATE TABLE schedule (
            version INTEGER PRIMARY KEY,
            calls_digest TEXT NOT NULL,
            acknowledgement TEXT NOT NULL
        )""",
        """CREATE TABLE commitments (
            call TEXT NOT NULL,
            start_s REAL NOT NULL,
            end_s REAL NOT NULL
        )""",
        "CREATE TABLE ledger (id INTEGER PRIMARY KEY CHECK (id = 1), entries BLOB NOT NULL)",
        """CREATE TABLE weather (
            start_s INTEGER PRIMARY KEY,
            temperature_c REAL,
            irradiance_w_m2 REAL,
            issued_s REAL NOT NULL
        )""",
        # Keyed by time first, so that a quarter hour's rows share a page of the SD card.
        """CREATE TABLE history (
            start_s INTEGER NOT NULL,
            asset TEXT NOT NULL,
            mean_power_w INTEGER,
            quality TEXT NOT NULL,
            called INTEGER NOT NULL,
            PRIMARY KEY (start_s, asset)
        ) WITHOUT ROWID""",
        """CREATE TABLE baselines (
            start_s INTEGER NOT NULL,
            asset TEXT NOT NULL,
            power_w TEXT NOT NULL,
            PRIMARY KEY (start_s, asset)
        )""",
        """CREATE TABLE outbox (
            position INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            kind TEXT NOT NULL,
            expires_s REAL NOT NULL,
            topic TEXT NOT NULL,
            payload BLOB NOT NULL
        )""",
    ):
        database.execute(statement)


@migrations()
def signer_of_the_schedule(database: Database) -> None:
    database.execute("ALTER TABLE schedule ADD COLUMN signer TEXT")
