"""Parties, contracts, uploads, stages and orders."""

from sqlite_utils import Database

_STATEMENTS = (
    "CREATE TABLE parties (name TEXT PRIMARY KEY, role TEXT NOT NULL)",
    """CREATE TABLE audit (
        id INTEGER PRIMARY KEY, at_us INTEGER NOT NULL,
        actor TEXT NOT NULL, action TEXT NOT NULL, subject TEXT NOT NULL, detail TEXT NOT NULL
    )""",
    *(
        f"CREATE TRIGGER audit_allows_no_{verb} BEFORE {verb} ON audit"
        " BEGIN SELECT RAISE(ABORT, 'the audit trail is append-only'); END"
        for verb in ("update", "delete")
    ),
    "CREATE TABLE notices (id INTEGER PRIMARY KEY, at_us INTEGER NOT NULL, party TEXT, day TEXT, text TEXT NOT NULL)",
    "CREATE INDEX notices_by_party ON notices (party, day)",
    """CREATE TABLE contracts (
        asset TEXT PRIMARY KEY REFERENCES assets (name),
        provider TEXT REFERENCES parties (name), owner TEXT REFERENCES parties (name),
        state TEXT NOT NULL, terms TEXT NOT NULL
    )""",
    "CREATE INDEX contracts_by_state ON contracts (state)",
    "CREATE TABLE grid_parts (name TEXT PRIMARY KEY, party TEXT NOT NULL REFERENCES parties (name))",
    *(
        f"""CREATE TABLE {table} (
            day TEXT NOT NULL, party TEXT NOT NULL REFERENCES parties (name), content TEXT NOT NULL,
            PRIMARY KEY (day, party)
        )"""
        for table in ("demands", "effectivities")
    ),
    """CREATE TABLE bids (
        day TEXT NOT NULL, party TEXT NOT NULL REFERENCES parties (name), offer TEXT NOT NULL,
        baseline_method TEXT NOT NULL, content TEXT NOT NULL,
        PRIMARY KEY (day, party, offer)
    )""",
    """CREATE TABLE uploads (
        id INTEGER PRIMARY KEY, at_us INTEGER NOT NULL, party TEXT NOT NULL, kind TEXT NOT NULL, day TEXT,
        file_name TEXT NOT NULL, sha256 TEXT NOT NULL, summary TEXT NOT NULL
    )""",
    """CREATE TABLE stages (
        day TEXT NOT NULL, stage TEXT NOT NULL, outcome TEXT NOT NULL, at_us INTEGER NOT NULL,
        detail TEXT NOT NULL, inputs TEXT NOT NULL,
        PRIMARY KEY (day, stage)
    )""",
    """CREATE TABLE day_files (
        day TEXT NOT NULL, folder TEXT NOT NULL, name TEXT NOT NULL, content BLOB NOT NULL,
        PRIMARY KEY (day, folder, name)
    )""",
    """CREATE TABLE orders (
        day TEXT NOT NULL, step INTEGER NOT NULL, round INTEGER NOT NULL, seller TEXT NOT NULL,
        gateway TEXT, node TEXT NOT NULL, payee TEXT NOT NULL, owner TEXT,
        power_kw REAL NOT NULL, limit_kw REAL, price_eur_mwh REAL NOT NULL, fixed_eur REAL NOT NULL,
        baseline_kw REAL, baseline_method TEXT NOT NULL, buyers TEXT NOT NULL,
        withdrawn INTEGER NOT NULL, counted_share REAL NOT NULL, reason TEXT,
        PRIMARY KEY (day, seller, step, round)
    ) WITHOUT ROWID""",
    "CREATE TABLE reliefs (day TEXT NOT NULL, buyer TEXT NOT NULL, content TEXT NOT NULL)",
    "CREATE INDEX reliefs_by_day ON reliefs (day)",
    """CREATE TABLE duties (
        day TEXT NOT NULL, duty TEXT NOT NULL, owed INTEGER NOT NULL, done INTEGER NOT NULL,
        PRIMARY KEY (day, duty)
    )""",
)


def m003_market(database: Database) -> None:
    for statement in _STATEMENTS:
        database.execute(statement)
