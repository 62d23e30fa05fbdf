"""Each kind of input file, however it was saved, reads as the clean one does."""

import csv
import io
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from openpyxl import load_workbook

from central.cases.loading import load_case
from central.formats.day_ahead.case import read_case_folder
from central.formats.day_ahead.offers import OPTIONAL_COLUMNS
from central.formats.tables.table import NAME_COLUMNS, Table
from central.grid.case_files import case_copy, reloaded, with_grid_files
from protocol.faults import InputError
from tests.support.commands import in_process
from tests.support.files.inputs import SAMPLES, plain, read_sample, write_samples
from tests.support.files.savings import SAVINGS

TABLES = [sample for sample in SAMPLES if sample.endswith(".csv")]
OFFER = "village/offers/dairy-battery.csv"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    write_samples(root := tmp_path_factory.mktemp("samples"))
    return root


@contextmanager
def replaced(path, content, suffix=None):
    clean = path.read_bytes()
    path.unlink()
    (saved := path.with_suffix(suffix or path.suffix)).write_bytes(content)
    try:
        yield
    finally:
        saved.unlink()
        path.write_bytes(clean)


def rows_of(path):
    return list(csv.reader(io.StringIO(path.read_text(encoding="utf-8"))))


@pytest.mark.parametrize("sample", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(root, sample):
    clean, rows = read_sample(root, sample), rows_of(root / sample)
    for way, save in SAVINGS.items():
        with replaced(root / sample, save(rows), ".xlsx" if "workbook" in way else ".csv"):
            assert read_sample(root, sample) == clean, way
    # The comparison does see this file.
    with replaced(root / sample, SAVINGS["workbook"](rows[:1]), ".xlsx"), suppress(InputError):
        assert read_sample(root, sample) != clean


@pytest.mark.parametrize("sample", [sample for sample in SAMPLES if sample not in TABLES])
def test_json_and_toml_read_the_same_in_any_encoding(root, sample):
    clean, text = read_sample(root, sample), (root / sample).read_text(encoding="utf-8")
    for encoding, end in (("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")):
        with replaced(root / sample, text.replace("\n", end).encode(encoding)):
            assert read_sample(root, sample) == clean, encoding


def test_a_workbook_that_libreoffice_saved_reads_as_the_example(root):
    clean = read_sample(root, OFFER)
    with replaced(root / OFFER, (Path(__file__).parent / "saved/dairy-battery.xlsx").read_bytes(), ".xlsx"):
        assert read_sample(root, OFFER) == clean


def test_every_column_of_names_is_known_as_one(root, monkeypatch):
    asked, names = set(), Table.names
    monkeypatch.setattr(Table, "names", lambda self, column, **how: asked.add(column) or names(self, column, **how))
    for sample in TABLES:
        read_sample(root, sample)
    assert {"Offer", "bid_id"} < asked <= NAME_COLUMNS


@pytest.fixture
def case(root, tmp_path):
    return shutil.copytree(root / "village", tmp_path / "case")


@pytest.mark.parametrize("name", ["assets", "effectivity", "weather", "baselines", "offers/dairy-battery"])
def test_a_table_in_two_files_or_in_another_format_is_refused(case, name):
    shutil.copy(case / f"{name}.csv", case / f"{name}.xlsx")
    with pytest.raises(InputError, match=r"\.xlsx is here too; keep only one"):
        load_case(case)
    (case / f"{name}.csv").unlink()
    (case / f"{name}.xlsx").rename(case / f"{name}.ods")
    with pytest.raises(InputError, match=r"\.ods: tables are read from"):
        load_case(case)


def test_locks_among_the_offers_are_ignored_and_other_files_are_named(case):
    for name in ("~$dairy.xlsx", ".~lock.dairy.csv#", "._dairy.csv", ".DS_Store", "Thumbs.db", "dairy.csv~", "pv.txt"):
        (case / "offers" / name).write_bytes(b"\0\1")
    assert read_case_folder(case).case.warnings == ("offers/pv.txt is not read; offers are .csv or .xlsx files",)


def test_a_component_in_another_case_is_not_dropped_silently(case):
    path = case / "effectivity.csv"
    path.write_text(path.read_text().replace("transformer", "Transformer", 1))
    (warning,) = read_case_folder(case).case.warnings
    assert "Transformer" in warning
    assert "not used" in warning


def test_a_case_of_workbooks_can_be_copied_with_a_new_effectivity(case):
    clean = load_case(case)
    for path in list(case.rglob("*.csv")):
        path.with_suffix(".xlsx").write_bytes(SAVINGS["workbook"](rows_of(path)))
        path.unlink()
    assert load_case(case).warnings == clean.warnings
    assert plain(reloaded(with_grid_files(case_copy(case), clean)).offers) == plain(clean.offers)


def test_the_template_is_a_valid_offer_and_explains_every_column(case, tmp_path):
    assert in_process("example", "offer-template", tmp_path / "new").returncode == 0
    offers, notes = load_workbook(shutil.copy(tmp_path / "new/offers.xlsx", case / "offers"))
    explained = {name for name, meaning in notes.values if meaning}
    assert set(next(offers.values)) == {"Time", *OPTIONAL_COLUMNS} <= explained
    (offer,) = (offer for offer in load_case(case).offers if offer.name == "cold-store")
    assert (offer.node, offer.restrictions.max_calls, offer.restrictions.max_call_steps) == ("dairy", 2, 6)
