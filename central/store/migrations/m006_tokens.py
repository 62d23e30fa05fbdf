"""The tokens with which parties log in."""

from sqlite_utils import Database


def m006_tokens(database: Database) -> None:
    database.execute(
        """CREATE TABLE tokens (
            id INTEGER PRIMARY KEY, party TEXT NOT NULL REFERENCES parties (name), label TEXT NOT NULL,
            sha256 TEXT NOT NULL UNIQUE, issued_us INTEGER NOT NULL, revoked_us INTEGER
        )"""
    )
