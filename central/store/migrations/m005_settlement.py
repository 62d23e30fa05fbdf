"""Meter data, weather, the ledger and the roll-ups."""

from sqlite_utils import Database

_SUMS = """ordered_wq INTEGER NOT NULL, delivered_wq INTEGER NOT NULL, deficiency_wq INTEGER NOT NULL,
    unverified_wq INTEGER NOT NULL,
    energy_cents INTEGER NOT NULL, fixed_cents INTEGER NOT NULL, penalty_cents INTEGER NOT NULL"""


def _noticing(table: str, seller: str, is_changed: str) -> list[str]:
    """Marks a seller's settled day as stale when its data changes, or that of the day before, for meter-before."""
    mark = f"""BEGIN
        INSERT INTO stale (day, seller, mark) SELECT day, NEW.{seller}, 1 FROM settlement_days
        WHERE watched AND end_us > NEW.start_us AND start_us <= NEW.start_us + 86400000000
        ON CONFLICT (day, seller) DO UPDATE SET mark = mark + 1;
    END"""
    is_late = "NEW.start_us < (SELECT max(end_us) FROM settlement_days WHERE watched)"
    return [
        f"CREATE TRIGGER {table}_come_late AFTER INSERT ON {table} WHEN {is_late} {mark}",
        f"CREATE TRIGGER {table}_change_late AFTER UPDATE ON {table} WHEN ({is_changed}) AND {is_late} {mark}",
    ]


_STATEMENTS = (
    """CREATE TABLE meter_data (
        start_us INTEGER NOT NULL, seller TEXT NOT NULL, power_w INTEGER NOT NULL, PRIMARY KEY (seller, start_us)
    ) WITHOUT ROWID""",
    "CREATE INDEX meter_data_by_time ON meter_data (start_us)",
    "CREATE TABLE weather (start_us INTEGER PRIMARY KEY, temperature_c REAL, ghi_w_m2 REAL, wind_m_s REAL)",
    """CREATE TABLE settlement_days (
        day TEXT PRIMARY KEY, start_us INTEGER NOT NULL, end_us INTEGER NOT NULL, terms TEXT NOT NULL,
        revisions INTEGER NOT NULL DEFAULT 0, writer INTEGER NOT NULL DEFAULT 0, watched INTEGER NOT NULL DEFAULT 0
    )""",
    "CREATE INDEX watched_days ON settlement_days (end_us) WHERE watched",
    """CREATE TABLE frozen_baselines (
        day TEXT NOT NULL, seller TEXT NOT NULL, method TEXT NOT NULL, rated_w INTEGER, content BLOB,
        PRIMARY KEY (day, seller)
    )""",
    """CREATE TABLE stale (
        day TEXT NOT NULL, seller TEXT NOT NULL, mark INTEGER NOT NULL, PRIMARY KEY (day, seller)
    ) WITHOUT ROWID""",
    *_noticing("readings", "asset", "NEW.mean_power_w IS NOT OLD.mean_power_w OR NEW.quality != OLD.quality"),
    *_noticing("meter_data", "seller", "NEW.power_w != OLD.power_w"),
    """CREATE TABLE lines (
        day TEXT NOT NULL, seller TEXT NOT NULL, step INTEGER NOT NULL, revision INTEGER NOT NULL, corrects INTEGER,
        method TEXT NOT NULL, ordered_w INTEGER NOT NULL, baseline_w INTEGER, metered_w INTEGER,
        price_ueur_mwh INTEGER NOT NULL, penalty_ueur_mwh INTEGER NOT NULL, fixed_ueur INTEGER NOT NULL,
        energy_cents INTEGER NOT NULL, fixed_cents INTEGER NOT NULL, penalty_cents INTEGER NOT NULL,
        PRIMARY KEY (day, seller, step, revision)
    ) WITHOUT ROWID""",
    f"""CREATE TABLE entries (
        day TEXT NOT NULL, seller TEXT NOT NULL, revision INTEGER NOT NULL, payee TEXT NOT NULL, owner TEXT, {_SUMS},
        PRIMARY KEY (day, seller, revision)
    ) WITHOUT ROWID""",
    "CREATE INDEX entries_by_payee ON entries (day, payee, revision)",
    f"""CREATE TABLE charges (
        day TEXT NOT NULL, revision INTEGER NOT NULL, buyer TEXT NOT NULL, {_SUMS}, PRIMARY KEY (day, revision, buyer)
    ) WITHOUT ROWID""",
    """CREATE TABLE postings (
        day TEXT NOT NULL, revision INTEGER NOT NULL, month TEXT NOT NULL, at_us INTEGER NOT NULL,
        PRIMARY KEY (day, revision)
    ) WITHOUT ROWID""",
    "CREATE INDEX postings_by_month ON postings (month)",
    f"""CREATE TABLE statements (
        month TEXT NOT NULL, party TEXT NOT NULL, side TEXT NOT NULL, {_SUMS}, PRIMARY KEY (month DESC, party)
    ) WITHOUT ROWID""",
    "CREATE INDEX statements_by_party ON statements (party)",
    "CREATE TABLE closed_months (month TEXT PRIMARY KEY, at_us INTEGER NOT NULL)",
    """CREATE TRIGGER closed_months_take_no_posting BEFORE INSERT ON postings
        WHEN NEW.month <= (SELECT max(month) FROM closed_months)
        BEGIN SELECT RAISE(ABORT, 'the month is closed'); END""",
    """CREATE TABLE performances (
        day TEXT NOT NULL, seller TEXT NOT NULL, steps INTEGER NOT NULL, share REAL NOT NULL, PRIMARY KEY (day, seller)
    ) WITHOUT ROWID""",
    """CREATE TABLE flags (
        day TEXT NOT NULL, seller TEXT NOT NULL, step INTEGER NOT NULL,
        baseline_kw REAL NOT NULL, usual_kw REAL NOT NULL, detail TEXT NOT NULL, PRIMARY KEY (day, seller, step)
    ) WITHOUT ROWID""",
    """CREATE TABLE daily_energy (
        day TEXT NOT NULL, seller TEXT NOT NULL, steps INTEGER NOT NULL,
        feed_in_wq INTEGER NOT NULL, consumption_wq INTEGER NOT NULL, low_w INTEGER NOT NULL, high_w INTEGER NOT NULL,
        PRIMARY KEY (day, seller)
    ) WITHOUT ROWID""",
    "CREATE TABLE rolled_up (source TEXT PRIMARY KEY, through_us INTEGER NOT NULL)",
)


def m005_settlement(database: Database) -> None:
    for statement in _STATEMENTS:
        database.execute(statement)
