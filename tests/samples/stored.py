"""A stored folder as text and back: a SQLite file is kept as its SQL, so that a reviewer can read it."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.platforms.centre import dump

FIRST = Path(__file__).parent / "0.1.0"
# Every private key and secret in a sample starts with it.
MARK = "TESTONLY"


def keep(folder, names, out):
    out.mkdir()
    for name in names:
        if name.endswith(".db"):
            (out / f"{name}.sql").write_text("\n".join(dump(folder / name)) + "\n", encoding="utf-8")
        else:
            shutil.copyfile(folder / name, out / name)


def revive(sample, folder):
    shutil.copytree(sample, folder)
    for path in folder.glob("*.db.sql"):
        with closing(sqlite3.connect(path.with_suffix(""))) as database:
            database.executescript(path.read_text(encoding="utf-8"))
        path.unlink()
    return folder


def empty_tables(path):
    with closing(sqlite3.connect(path)) as database:
        names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return [name for name in names if not database.execute(f'SELECT 1 FROM "{name}"').fetchone()]


def messages(release=FIRST):
    """Each kind's topic and body, as it once passed over a broker."""
    lines = (release / "messages.jsonl").read_text().splitlines()
    return [(each["topic"], each["body"]) for each in map(json.loads, lines)]
