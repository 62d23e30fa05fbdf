"""The live market."""

from sqlite_utils import Database

_MARKET = "marketplace TEXT NOT NULL REFERENCES live_markets (marketplace)"
_STATEMENTS = (
    """CREATE TABLE live_markets (
        marketplace TEXT PRIMARY KEY REFERENCES marketplaces (name), revision TEXT NOT NULL
    )""",
    f"CREATE TABLE live_networks ({_MARKET} PRIMARY KEY, slack INTEGER NOT NULL, lines TEXT NOT NULL)",
    f"""CREATE TABLE live_nodes (
        {_MARKET}, node TEXT NOT NULL, bus INTEGER NOT NULL, PRIMARY KEY (marketplace, node)
    ) WITHOUT ROWID""",
    f"""CREATE TABLE live_set_points (
        {_MARKET}, start_us INTEGER NOT NULL, content TEXT NOT NULL, PRIMARY KEY (marketplace, start_us)
    )""",
    f"""CREATE TABLE live_orders (
        arrival INTEGER PRIMARY KEY, {_MARKET}, party TEXT NOT NULL REFERENCES parties (name), id TEXT NOT NULL,
        seller TEXT, node TEXT NOT NULL, start_us INTEGER NOT NULL, legs INTEGER NOT NULL, at_us INTEGER NOT NULL,
        state TEXT NOT NULL, terms TEXT NOT NULL, content TEXT NOT NULL, UNIQUE (marketplace, party, id)
    )""",
    "CREATE INDEX live_orders_by_party ON live_orders (party, at_us)",
    "CREATE INDEX live_orders_by_seller ON live_orders (seller, start_us)",
    "CREATE INDEX live_orders_standing ON live_orders (marketplace, start_us) WHERE state = 'standing'",
    "CREATE INDEX live_orders_held ON live_orders (marketplace, party, legs) WHERE state = 'standing'",
    f"""CREATE TABLE live_trades (
        {_MARKET}, party TEXT NOT NULL REFERENCES parties (name), number INTEGER NOT NULL, at_us INTEGER NOT NULL,
        order_id TEXT NOT NULL, side TEXT NOT NULL, node TEXT NOT NULL, start_us INTEGER NOT NULL,
        direction TEXT NOT NULL, power_w INTEGER NOT NULL, price_ticks INTEGER NOT NULL,
        PRIMARY KEY (marketplace, party, number)
    )""",
    "CREATE INDEX live_trades_by_time ON live_trades (marketplace, start_us)",
)


def m008_live_market(database: Database) -> None:
    for statement in _STATEMENTS:
        database.execute(statement)
