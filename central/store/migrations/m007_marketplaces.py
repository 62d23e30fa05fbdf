"""The traffic light, notices that a program can read, and webhooks."""

from sqlite_utils import Database

_STATEMENTS = (
    "ALTER TABLE orders ADD COLUMN market TEXT NOT NULL DEFAULT 'day_ahead'",
    "ALTER TABLE notices ADD COLUMN kind TEXT NOT NULL DEFAULT 'note'",
    "ALTER TABLE notices ADD COLUMN data TEXT NOT NULL DEFAULT '{}'",
    """CREATE TABLE marketplaces (
        name TEXT PRIMARY KEY, grid_operator TEXT NOT NULL REFERENCES parties (name),
        method TEXT NOT NULL, spare_renewables INTEGER NOT NULL, outlook_us INTEGER
    )""",
    """CREATE TABLE prequalifications (
        marketplace TEXT NOT NULL REFERENCES marketplaces (name), provider TEXT NOT NULL REFERENCES parties (name),
        node TEXT NOT NULL, PRIMARY KEY (marketplace, provider, node)
    ) WITHOUT ROWID""",
    """CREATE TABLE quarters (
        marketplace TEXT NOT NULL REFERENCES marketplaces (name), start_us INTEGER NOT NULL, content BLOB NOT NULL,
        PRIMARY KEY (marketplace, start_us)
    )""",
    """CREATE TABLE lights (
        marketplace TEXT NOT NULL REFERENCES marketplaces (name), start_us INTEGER NOT NULL,
        status TEXT NOT NULL, content TEXT NOT NULL, PRIMARY KEY (marketplace, start_us)
    )""",
    "CREATE INDEX lights_by_status ON lights (status, marketplace)",
    """CREATE TABLE yellow_offers (
        id TEXT PRIMARY KEY, marketplace TEXT NOT NULL REFERENCES marketplaces (name),
        provider TEXT NOT NULL REFERENCES parties (name), name TEXT NOT NULL, node TEXT NOT NULL,
        start_us INTEGER NOT NULL, state TEXT NOT NULL, content TEXT NOT NULL
    )""",
    "CREATE INDEX yellow_offers_by_time ON yellow_offers (marketplace, start_us, id)",
    "CREATE INDEX yellow_offers_by_state ON yellow_offers (state, marketplace)",
    "CREATE INDEX yellow_offers_by_seller ON yellow_offers (provider, name, start_us)",
    "CREATE TABLE webhooks (party TEXT PRIMARY KEY REFERENCES parties (name), url TEXT NOT NULL, secret TEXT NOT NULL)",
    """CREATE TABLE deliveries (
        id TEXT PRIMARY KEY, party TEXT NOT NULL, notice INTEGER NOT NULL,
        due_us INTEGER NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, failure TEXT
    )""",
    "CREATE INDEX deliveries_by_party ON deliveries (party, due_us)",
)


def m007_marketplaces(database: Database) -> None:
    for statement in _STATEMENTS:
        database.execute(statement)
