"""`flexclear grid replay`, and what `flexclear grid outlook` refuses before it reads a grid."""

import csv

import pandapower
import pytest

from central.formats.writing import write_files
from central.grid.green.upload import parse_address
from central.studies.replay.day_folder import read_day_folder
from central.studies.replay.run import run_replay
from protocol.faults import InputError
from tests.support.commands import in_process
from tests.support.files.feeder import HOUR, NOON, network, write_forecasts

OFFERS = "provider,offer,node,direction,start,end,min_kw,max_kw,price_eur_mwh\n"
HOSTILE = "=<img src=x onerror=alert(1)>"


def column_values(path, *columns):
    with path.open(encoding="utf-8") as file:
        return [
            tuple(row[name][11:16] if name in ("time", "at") else row[name] for name in columns)
            for row in csv.DictReader(file)
        ]


def test_the_example_has_a_tap_a_purchase_and_a_red(tmp_path, page):
    assert in_process("example", "traffic-light", tmp_path).returncode == 0
    for path in (tmp_path / "offers.csv", tmp_path / "prequalifications.csv"):
        path.write_text(path.read_text().replace("bakery", HOSTILE))
    done = in_process("grid", "replay", tmp_path, "--out", out := tmp_path / "result")
    assert (done.returncode, done.stderr) == (0, "")
    phases = column_values(out / "phases.csv", "time", "phase", "status", "measures")
    assert len(phases) == 96
    assert [row[:3] for row in phases if row[2] != "free"] == [
        ("07:00", "yellow", "bought"),
        ("07:15", "yellow", "bought"),
        ("18:30", "red", "unmet"),
    ]
    assert ("13:00", "green", "free", "tap_changer") in phases
    changes = column_values(out / "changes.csv", "time", "at", "status")
    assert [row[1:] for row in changes if row[0] == "07:00"][-2:] == [("01:00", "open"), ("06:15", "bought")]
    assert {row[0] for row in changes if row[2] == "open"} == {"07:00", "07:15", "18:30"}
    assert column_values(out / "decisions.csv", "provider", "outcome") == [
        ("dairy", "awarded"),
        (f"'{HOSTILE}", "awarded"),
        ("car-park", "rejected"),
        ("car-park", "awarded"),
        ("solar-farm", "not_invited"),
    ]
    [(time, name, amount)] = column_values(out / "remainders.csv", "time", "grid_component_name", "amount")
    assert (time, name, float(amount) < 0) == ("18:30", "line-0", True)
    [left] = [line for line in done.stdout.splitlines() if line.startswith("AC check")]
    assert "18:30-18:45 red: line-0 is up to" in left
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((out / "report.html").as_uri())
    assert [page.inner_text(f"#{phase}") for phase in ("green", "yellow", "red")] == ["93", "2", "1"]
    assert HOSTILE in page.inner_text("#decisions")
    assert "line-0 is up to" in page.inner_text("#violations")
    assert "T1000" in page.inner_text("#left-out")
    assert (page.locator("img").count(), len(requests)) == (0, 1)


@pytest.fixture
def folder(tmp_path):
    pandapower.to_json(network(), str(tmp_path / "grid.json"))
    write_forecasts(tmp_path / "forecasts", [{"load-0": -186}])
    (tmp_path / "replay.toml").write_text(f'day = {NOON.date()}\nmethod = "wmol"')
    return tmp_path


def test_a_contracted_asset_is_called_by_the_chosen_method(folder):
    cold = "".join(f"{(NOON + hour * HOUR).isoformat()},-10\n" for hour in range(-90, 14))
    assets = "asset,gateway,node,kind,rated_kw,price,owner\npump,gw,bus-2,heat_pump,900,40,house"
    write_files(folder, {"assets.csv": assets, "weather.csv": f"time,temperature_c\n{cold}"})
    record = run_replay(read_day_folder(folder))
    assert [(order.seller, order.step) for order in record.orders] == [("pump", 48)]
    assert [(step, light.status) for step, light in record.lights.items()] == [(48, "bought")]


def test_the_faults_of_all_files_are_listed(folder):
    files = {
        "offers.csv": f"{OFFERS}dairy,a,bus-9,sideways,12:05,13:00,0,5,-1\n",
        "prequalifications.csv": "provider,node\na/b,bus-2\n",
        "measures.toml": "[[tap]]",
    }
    write_files(folder, files)
    with pytest.raises(InputError) as refusal:
        read_day_folder(folder)
    assert [(fault.file.name, fault.line, fault.column) for fault in refusal.value.faults] == [
        ("measures.toml", 1, "tap"),
        ("prequalifications.csv", 2, "provider"),
        *(("offers.csv", 2, column) for column in ("node", "direction", "start", "price_eur_mwh")),
    ]


@pytest.mark.parametrize(
    ("options", "token", "words"),
    [
        (["--marketplace", "m"], "secret", "needs both"),
        (["--marketplace", "m", "--url", "ftp://127.0.0.1"], "secret", "write it like"),
        (["--marketplace", "m", "--url", "http://me:secret@127.0.0.1"], "secret", "no login"),
        (["--marketplace", "m", "--url", "http://127.0.0.1"], "a secret", "FLEXCLEAR_TOKEN"),
        (["--at", "2026-10-25 02:30"], "", "comes twice"),
    ],
)
def test_an_outlook_with_wrong_options_is_refused_first(tmp_path, monkeypatch, options, token, words):
    monkeypatch.setenv("FLEXCLEAR_TOKEN", token)
    done = in_process(
        "grid", "outlook", tmp_path / "absent", "--forecasts", tmp_path, "--out", tmp_path / "o", *options
    )
    assert (done.returncode, words in done.stderr, "secret" in done.stderr) == (2, True, False)


def test_a_token_crosses_no_network_in_the_clear():
    assert parse_address("https://market.invalid/flex/").netloc == "market.invalid"
    with pytest.raises(ValueError, match="use https"):
        parse_address("http://market.invalid")
