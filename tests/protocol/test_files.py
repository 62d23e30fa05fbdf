import sqlite3
import stat
from contextlib import closing

import pytest
from sqlite_utils import Migrations

from protocol.database import open_database
from protocol.faults import InputError
from protocol.files import MIB, read_text
from protocol.keys import create_key_file, parse_public_key, public_key_text, read_key_file
from protocol.settings import Settings, read_settings


class Part(Settings):
    size_kw: float


class Example(Settings):
    name: str
    parts: tuple[Part, ...] = ()


def faults_of(action, *arguments):
    with pytest.raises(InputError) as raised:
        action(*arguments)
    return raised.value.faults


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def test_every_fault_in_a_settings_file_is_listed_with_its_place(path):
    path.write_text('nmae = "x"\n[[parts]]\nsize_kw = 1\n[[parts]]\nsize_kw = nan\n')
    faults = {fault.column: fault for fault in faults_of(read_settings, path, Example)}
    assert {key: fault.line for key, fault in faults.items()} == {"name": None, "nmae": 1, "parts.1.size_kw": 5}
    assert "did you mean 'name'" in faults["nmae"].message
    assert str(faults["nmae"]).startswith(f"{path}, line 1, column nmae: ")


def test_broken_toml_is_a_fault_with_its_line(path):
    path.write_text('name = "x"\nparts = = 1\n')
    assert [fault.line for fault in faults_of(read_settings, path, Example)] == [2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_settings_are_read_however_they_were_saved(path, encoding):
    path.write_bytes('name = "Müller"\r\n'.encode(encoding))
    assert read_settings(path, Example).name == "Müller"


@pytest.mark.parametrize(
    ("data", "words"),
    [(None, "missing"), (b"PK\3\4\0\0", "not a text"), (b"x" * (MIB + 1), "larger")],
    ids=["missing", "binary", "large"],
)
def test_a_file_that_cannot_be_text_is_a_fault(path, data, words):
    if data is not None:
        path.write_bytes(data)
    assert words in faults_of(read_text, path, MIB)[0].message


def test_a_key_file_is_private_and_never_overwritten(path):
    key = create_key_file(path)
    with pytest.raises(FileExistsError):
        create_key_file(path)
    assert (read_key_file(path), stat.S_IMODE(path.stat().st_mode)) == (key, 0o600)
    assert parse_public_key(public_key_text(key)) == key.verify_key


@pytest.mark.parametrize("text", ["", "c2hvcnQ=", "ä" * 44])
def test_a_bad_key_file_is_a_fault(path, text):
    path.write_text(text)
    assert "not an Ed25519 key" in faults_of(read_key_file, path)[0].message


def migrations(*tables):
    steps = Migrations("example")
    for table in tables:
        steps(name=table)(lambda database, table=table: database.execute(f"CREATE TABLE {table} (value)"))
    return steps


def test_a_store_is_migrated_forward_and_keeps_its_rows(path):
    with closing(open_database(path, migrations("first"))) as database:
        database["first"].insert({"value": 1})
    with closing(open_database(path, migrations("first", "second"))) as database:
        assert (database["first"].count, database["second"].exists()) == (1, True)
        assert (database.journal_mode, database.execute("PRAGMA synchronous").fetchone()) == ("wal", (2,))


def test_a_store_of_a_later_release_is_left_alone(path):
    open_database(path, migrations("first", "second")).close()
    assert "later release" in faults_of(open_database, path, migrations("first"))[0].message
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT count(*) FROM _sqlite_migrations").fetchone() == (2,)


def test_what_is_no_database_is_a_fault(path, tmp_path):
    path.write_text("not a database " * 100)
    for wrong in (path, tmp_path, path / "below-a-file"):
        assert "cannot be opened" in faults_of(open_database, wrong, migrations("first"))[0].message
