"""`flexclear check`."""

import json
import re
import shutil

import openpyxl
import pytest

from central.cli.check.file_kinds import FileKind, file_kind
from protocol.keys import create_key_file, public_key_text
from tests.samples.stored import FIRST, revive
from tests.support import ROOT
from tests.support.commands import documented, in_process

PAGE = "docs/reference/check.md"
OFFER = "Time;Power+;Price+\n17:00;2,5;80\n17:15;1,5;120\n"


def facts(path, *options):
    done = in_process("check", path, *options)
    assert done.returncode == 0, done.stderr
    found = {}
    for label, text in re.findall(r"^(.+?)  +(.*)$", done.stdout, re.MULTILINE):
        found[label] = f"{found[label]}; {text}" if label in found else text
    return found


def refusal(path, *options):
    done = in_process("check", path, *options)
    assert (done.returncode, done.stdout) == (2, "")
    return done.stderr


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    folder = tmp_path_factory.mktemp("light")
    in_process("example", "traffic-light", folder)
    for path in sorted((folder / "forecasts").iterdir())[2:]:
        path.unlink()
    return folder


def test_the_manuals_commands_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = [in_process(*words) for words in documented(PAGE)]
    (shown,) = re.findall(r"```text\n(.*?)```", (ROOT / PAGE).read_text(), re.DOTALL)
    assert {run.returncode for run in runs} == {0} and shown in [run.stdout for run in runs]


def test_one_sheet_gives_its_totals_and_what_was_not_checked(tmp_path):
    found = facts(written(tmp_path / "Kühlhaus.csv", OFFER))
    assert (found["Read as"], found["Offers"], "Day" in found) == ("schedule offers", "1 (Kühlhaus)", False)
    assert found["Power+"] == "1 kWh in 2 quarter hour(s), at most 2.5 kW, for 80 to 120 EUR/MWh"
    assert "--day" in found["Not checked"] and "nodes" in found["Not checked"]
    book = openpyxl.Workbook()
    for row in (["Time", "Power+", "Price+"], ["17:00", 2.5, 80], ["17:15", 1.5, 120]):
        book.active.append(row)
    book.save(tmp_path / "Kühlhaus.xlsx")
    assert facts(tmp_path / "Kühlhaus.xlsx") == found
    assert [path.suffix for path in sorted(tmp_path.iterdir())] == [".csv", ".xlsx"]


def test_the_day_comes_from_the_option_or_from_the_times(tmp_path):
    path = written(tmp_path / "night.csv", OFFER.replace("17:", "2:"))
    assert "--day" not in facts(path, "--day", "2027-03-27")["Not checked"]
    assert "does not exist on 2027-03-28" in refusal(path, "--day", "2027-03-28")
    assert facts(path, "--day", "2027-03-28", "--timezone", "UTC")["Day"] == "2027-03-28 in UTC, 96 quarter hours"
    dated = written(tmp_path / "dated.csv", OFFER.replace("17:", "31.10.2027 17:"))
    assert facts(dated)["Day"] == "2027-10-31 in Europe/Berlin, 100 quarter hours"
    assert "is no day" in refusal(path, "--day", "soon")
    assert "single file" in refusal(FIRST / "book", "--day", "2027-03-27")
    assert "demand of 2027-03-16" in refusal(FIRST / "day-ahead/demand.json", "--day", "2027-03-17")


def test_every_fault_is_listed(tmp_path):
    said = refusal(written(tmp_path / "a.csv", "Time,Power+,Price+,Prise-\n17:05,2,80,\n17:15,-1,80,\n17:30,1,,\n"))
    places = [("1", "Prise-"), ("2", "Time"), ("3", "Power+"), ("4", "Price+")]
    assert re.findall(r"line (\d), column (\S+):", said) == places
    assert "did you mean 'Time'" in refusal(written(tmp_path / "b.csv", OFFER.replace("Time", "Tiem")))


@pytest.mark.parametrize(
    ("name", "label", "expected"),
    [
        ("day-ahead", "Assets", "1 heat_pump, at 1 gateway(s)"),
        ("day-ahead/demand.json", "Current", "changes of 4 to 9 A wanted, in 2 quarter hour(s)"),
        ("day-ahead/effectivity.csv", "Values", "1 A or V per kW"),
        ("day-ahead/assets.csv", "Ratings", "10 kW, 10 kW in all"),
        ("day-ahead/baselines.csv", "Power", "-4 kW"),
        ("day-ahead/market.toml", "under_penalty", "50"),
        ("book", "Offers", "20, of 1.62 MWh in all, for 15 to 91 EUR/MWh"),
        ("book/bids.csv", "Read as", "a book's bids, checked with a book"),
        ("book/lines.csv", "Network", "7 buses, 7 lines; limits: 600 to 3000 kW"),
        ("book/setpoints.csv", "Injections", "-0.6884 to 0.6854 MW"),
        ("book/book.toml", "derived_requests.shedding_eur_mwh", "280"),
        ("areas", "Areas", "2 (west, east)"),
        ("areas/areas.toml", "day", "2027-03-16"),
        ("areas/areas/east", "Read as", "one area"),
        ("areas/areas/east/bids.csv", "Read as", "an area's bids, checked with one area"),
        ("outlook.json", "Demand", "10 A or V"),
        ("platform/platform.toml", "Gate", "12:00 in Europe/Berlin, on the day before"),
    ],
)
def test_what_is_understood(name, label, expected):
    assert facts(FIRST / name)[label] == expected


def test_each_file_is_known_under_any_name(tmp_path, light):
    paths = [
        path for folder in (FIRST, light) for path in folder.rglob("*") if path.suffix in (".csv", ".json", ".toml")
    ]
    kinds = {path: file_kind(path) for path in paths if path.parent.name != "result" and path.name != "platform.toml"}
    for path, kind in kinds.items():
        assert file_kind(shutil.copy(path, tmp_path / f"copy{path.suffix}")) is kind, path
    assert {kind.name for kind in set(FileKind) - set(kinds.values())} == {
        "WEATHER",
        "METER_DATA",
        "RESULT",
        "LINK",
        "READINGS",
        "PLATFORM",
    }


def test_weather_and_a_portals_meter_data(tmp_path):
    hours = "".join(f"{hour}:00,{hour - 3}\n" for hour in range(24))
    weather = written(tmp_path / "export.csv", f"time,temperature\n{hours}")
    assert facts(weather, "--day", "2027-03-16")["Temperature"] == "-3 to 20 °C"
    assert "give --day" in refusal(weather)
    text = "Datum;Uhrzeit von;Verbrauch (kWh)\n01.06.2020;10:00;0,5\n01.06.2020;10:15;0,25\n"
    found = facts(written(tmp_path / "battery.csv", text))
    assert (found["Offers"], found["Energy"]) == ("1 (battery)", "0 kWh fed in, 0.75 kWh drawn")
    assert "kW or kWh" in refusal(written(tmp_path / "battery.csv", text.replace(" (kWh)", "")))


def test_a_replay_and_the_files_that_need_its_grid(tmp_path, light):
    folder = shutil.copytree(light, tmp_path / "light")
    assert facts(folder)["Offers"] == "5, of 68.5 kWh in all, for 90 to 450 EUR/MWh"
    assert facts(folder / "grid.json")["Loads"] == "3, saved with 120 kW in all"
    assert facts(folder / "measures.toml")["tap_changer"] == "1 given"
    forecast = max((folder / "forecasts").iterdir())
    assert facts(forecast)["Read as"].endswith("checked with grid.json")
    written(forecast, forecast.read_text().replace("load-2", "load-9"))
    assert "has no load-9" in refusal(forecast) and "has no load-9" in refusal(folder)
    assert "put grid.json beside it" in facts(shutil.copy(forecast, tmp_path))["Not checked"]


def test_an_area_with_only_its_own_files_and_its_link(tmp_path):
    folder = shutil.copytree(FIRST / "areas", tmp_path / "west", ignore=shutil.ignore_patterns("east"))
    found = facts(folder)
    assert "Area west" in found and "files of east" in found["Not checked"]
    own, other = (public_key_text(create_key_file(folder / name)) for name in ("own.key", "other.key"))
    link = written(folder / "mine.toml", f'area = "west"\nkey_file = "own.key"\ncoordinator_key = "{other}"\n')
    assert (facts(link)["Party"], facts(link)["Public key"]) == ("area west", own)
    assert "did you mean 'west'" in refusal(written(link, link.read_text().replace("west", "wset")))
    (folder / "areas/west/lines.csv").unlink()
    assert "lines.csv: the file is missing" in refusal(folder)
    shutil.rmtree(folder / "areas")
    assert facts(folder)["Read as"] == "the terms of several areas"


def test_a_platforms_store_is_not_opened(tmp_path):
    folder = revive(FIRST / "platform", tmp_path / "platform")
    written(folder / "platform.db", "no database")
    assert facts(folder)["Read as"] == "a platform's settings"
    written(folder / "platform.toml", '[timetable]\ngaet = "12:00"\n')
    assert "did you mean 'gate'" in refusal(folder)
    assert "this is a platform" in in_process("verify", folder, folder).stderr


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("notes.csv", "a,b\n1,2\n", "name it one of offers.csv"),
        ("empty.csv", "", "name it one of|is empty"),
        ("picture.png", "\0\1\2\0\0\0\0", "not a text file"),
        ("some.json", json.dumps({"a": 1}), "name it one of demand.json"),
        ("some.json", "{", "not valid JSON"),
        ("some.toml", "max_price = = 1", "line 1.*not valid TOML"),
        ("result.json", "{}", "flexclear verify"),
        ("agent.toml", "", "--dry-run"),
        ("bids.csv", "bid_id,side\n", "buses.csv: the file is missing"),
        ("ties.csv", "line\n", "areas.toml: the file is missing"),
        ("mine.csv", "agent,kind,bus,max_kw\n", "name it agents.csv"),
        ("agents.csv", "agent\n", "areas.toml"),
        ("measures.toml", "", "grid.json"),
    ],
)
def test_what_cannot_be_checked_says_why(tmp_path, name, text, reason):
    assert "there is no demand.json" in refusal(tmp_path) and "no such file" in refusal(tmp_path / name)
    assert re.search(reason, refusal(written(tmp_path / name, text)))
