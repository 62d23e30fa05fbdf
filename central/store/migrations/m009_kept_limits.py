"""Lines that are paid for a kept limit, their counts, and the ratings that their tolerance goes by."""

from sqlite_utils import Database

_RATED_W = "CAST(round(1000 * json_extract(terms, '$.asset.rated_kw')) AS INTEGER)"

_STATEMENTS = (
    *(f"ALTER TABLE lines ADD COLUMN {column} INTEGER" for column in ("limit_w", "kept", "paid_w", "breach_w")),
    "ALTER TABLE lines ADD COLUMN lapsed INTEGER NOT NULL DEFAULT 0",
    *(
        f"ALTER TABLE {table} ADD COLUMN {column} INTEGER NOT NULL DEFAULT 0"
        for table in ("entries", "charges", "statements")
        for column in ("kept_steps", "broken_steps")
    ),
    """CREATE TABLE ordered_ratings (
        day TEXT NOT NULL, seller TEXT NOT NULL, rated_w INTEGER NOT NULL, PRIMARY KEY (day, seller)
    ) WITHOUT ROWID""",
    # A rating that is raised after a call must not widen that call's tolerance.
    f"""CREATE TRIGGER orders_fix_the_rating AFTER INSERT ON orders WHEN NEW.limit_kw NOT NULL
        AND NOT EXISTS (SELECT 1 FROM ordered_ratings WHERE day = NEW.day AND seller = NEW.seller)
        BEGIN
            INSERT INTO ordered_ratings SELECT NEW.day, asset, {_RATED_W} FROM contracts WHERE asset = NEW.seller;
        END""",
)


def m009_kept_limits(database: Database) -> None:
    for statement in _STATEMENTS:
        database.execute(statement)
