"""Bad input is refused with every fault, by file, line and column."""

import json
from datetime import date

import pytest

import flexclear
from tests.support.files.cases import asset, baseline, effect, offer, problem, weather, write_case

OFFERS, AUTUMN, SPRING = "offers/offers.csv", date(2026, 10, 25), date(2027, 3, 28)


@pytest.fixture
def folder(tmp_path):
    tables = {"assets": [asset("p"), asset("s", "pv")], "weather": weather(), "baselines": baseline("p", -3, [0, 1])}
    return write_case(tmp_path, [problem([5.5, 6.5])], [offer("a", range(3))], market={"under_penalty": 9}, **tables)


def faults(folder):
    with pytest.raises(flexclear.InputError) as raised:
        flexclear.load_case(folder)
    return [(fault.file.name, fault.line, fault.column, fault.message) for fault in raised.value.faults]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("file", "old", "new", "line", "column", "message"),
    [
        (OFFERS, "40,n", "40,nowhere", 2, "Node", "unknown node 'nowhere'"),
        (OFFERS, "00:30", "00:15", 4, "Time", "duplicate step: line 3"),
        (OFFERS, "00:30", "00:20", 4, "Time", "not the start of a quarter hour"),
        (OFFERS, "00:30", "noon", 4, "Time", "not a time of day"),
        (OFFERS, "00:15,10", "00:15,NaN", 3, "Power+", "'NaN' is not a number"),
        (OFFERS, "00:15,10", "00:15,inf", 3, "Power+", "not a number"),
        (OFFERS, "00:15,10", "00:15,1e30", 3, "Power+", "beyond the limit"),
        (OFFERS, "00:15,10,40", "00:15,10,-40", 3, "Price+", "negative"),
        (OFFERS, "00:15,10,40", "00:15,10,", 3, "Price+", "without a price"),
        (OFFERS, "00:15,10,40,", "00:15,10,40,,5", 3, "6", "6 cells under 5 headers"),
        (OFFERS, "a,00:15", ",00:15", 3, "Offer", "name it in every row"),
        (OFFERS, "00:15,10,40,", "00:15,10,40,m", 3, "Node", "give it once"),
        (OFFERS, "a,00:15", 'a,"00:15', 3, None, "not valid CSV"),
        ("effectivity.csv", "1.0", "nan", 2, "effectivity", "not a number"),
        ("effectivity.csv", "1.0", "1.0\nn,feeder,cable,2", 3, "node", "duplicate: line 2"),
        ("demand.json", "6.5", "NaN", 15, "5", "current_problems[0].demand[1]: it must be a finite number"),
        ("demand.json", "6.5", "true", 15, "5", "valid number"),
        ("demand.json", "6.5", "6.5, 7", 13, "14", "3 values, but step_index has 2"),
        ("demand.json", "    1\n", "    0\n", 11, "5", "duplicate step 0"),
        ("demand.json", "    1\n", "    96\n", 11, "5", "there is no step 96"),
        ("demand.json", "6.5", "6.5,", 16, "4", "not valid JSON"),
        ("demand.json", "current_problems", "current_problem", 4, "21", "did you mean 'current_problems'"),
        ("demand.json", '"voltage_problems"', '"current_problems"', 19, "22", "given twice"),
        ("demand.json", "00:00:00 +0100", "00:00:00 +0000", 2, "19", "not midnight in Europe/Berlin"),
        ("market.toml", "under_penalty", "under_penalti", 1, "under_penalti", "did you mean 'under_penalty'"),
        ("market.toml", "9", "nan", 1, "under_penalty", "finite"),
        ("assets.csv", "gw-p,n,", "gw-p,elsewhere,", 2, "node", "unknown node"),
        ("assets.csv", "heat_pump", "fridge", 2, "kind", "heat_pump or pv"),
        ("assets.csv", "30,180", "30,", 3, "azimuth", "a PV forecast needs this"),
        ("assets.csv", "s,gw-s", "p,gw-s", 3, "asset", "duplicate"),
        ("weather.csv", "\n3:00,0,0", "", 5, "time", "add one for 2027-03-16T03:00"),
        ("weather.csv", "\n3:00,0", "\n3:00,273", 5, "temperature_c", "out of range"),
        ("baselines.csv", "p,1,-3", "p,1,3", 3, "power_kw", "the sign is wrong"),
        ("baselines.csv", "p,1,-3", "p,1,-3000", 3, "power_kw", "give kW, not W"),
        ("baselines.csv", "p,1,-3", "q,1,-3", 3, "asset", "unknown asset"),
    ],
)
def test_one_fault(folder, file, old, new, line, column, message):
    edit(folder / file, old, new)
    found = faults(folder)
    assert any(fault[:3] == (file.split("/")[-1], line, column) and message in fault[3] for fault in found), found


def test_all_faults_come_at_once(folder):
    edit(folder / OFFERS, "00:15,10,40", "00:00,NaN,-1")
    edit(folder / "demand.json", "6.5", "NaN, 7")
    (folder / "effectivity.csv").unlink()
    (folder / "weather.csv").unlink()
    assert [fault[0] for fault in faults(folder)] == [
        *["demand.json"] * 2,
        "effectivity.csv",
        *["offers.csv"] * 3,
        "weather.csv",
    ]


def test_a_mistyped_column_is_never_ignored(folder):
    edit(folder / OFFERS, "Node", "Node,Max Call Duraton")
    ((*place, message),) = faults(folder)
    assert place == ["offers.csv", 1, "Max Call Duraton"]
    assert message.startswith("there is no such column; did you mean 'Max Call Duration, h'?")


@pytest.mark.parametrize(("on", "message"), [(AUTUMN, "has 100 steps, not 96"), (SPRING, "has 92 steps, not 96")])
def test_96_offer_rows_on_a_day_with_a_clock_change(tmp_path, on, message):
    write_case(tmp_path, [problem([5])], on=on)
    rows = "".join(f"{step // 4}:{step % 4 * 15:02},10,40\n" for step in range(96))
    (tmp_path / "offers" / "n.csv").write_text("Time,Power+,Price+\n" + rows)
    assert [(line, message in text) for _, line, _, text in faults(tmp_path)] == [
        (line, True) for line in range(10, 14)
    ]


def test_96_demands_on_a_day_of_100_steps(tmp_path):
    (fault,) = faults(write_case(tmp_path, [problem([1] * 96)], on=AUTUMN))
    assert "96 values, but 2026-10-25 has 100 steps" in fault[3]


def test_the_habits_of_the_papers_figure_5_are_good_input(folder):
    demand = json.loads((folder / "demand.json").read_text())
    demand |= {"to_datetime": "16.03.2027 23:45:00 + 0100", "version_datetime": "15.03.2027 13:59:54 + 0100"}
    demand |= {"title": "Upload", "pv_prognosis_model_run": -1, "grid_is_config_name": None}
    demand["current_problems"] = [problem({27: -1, 25: -2, 26: -3})]
    del demand["voltage_problems"]
    (folder / "demand.json").write_text(json.dumps(demand))
    assert flexclear.load_case(folder).problems[0].demand == {25: -2, 26: -3, 27: -1}


def test_a_node_without_rows_is_a_warning_only_if_the_matrix_leaves_out_zeros(tmp_path):
    offers = [offer("a", [0], terms={"Node": "bus-30"})]
    sparse = [effect("bus-1"), effect("bus-2", name="other")]
    assert "no row for bus-30" in flexclear.load_case(write_case(tmp_path, [problem([5])], offers, sparse)).warnings[0]
    assert "unknown node" in faults(write_case(tmp_path, [problem([5])], offers, sparse[:1]))[0][3]
    offers[0][0]["Node"] = "bus2"
    assert "did you mean 'bus-2'" in faults(write_case(tmp_path, [problem([5])], offers, sparse))[0][3]


def test_a_table_in_the_wrong_place_is_not_passed_over_in_silence(folder):
    (folder / OFFERS).rename(folder / "offers.csv")
    (folder / "assets.csv").rename(folder / "asset.csv")
    assert flexclear.load_case(folder).warnings == (
        "asset.csv is not read; did you mean 'assets.csv'",
        "offers.csv is not read; offers belong in offers/",
        "there are no offers and no assets",
    )


def test_limits(folder):
    (folder / "demand.json").write_text("[" * 100_000)
    with (folder / OFFERS).open("w") as file:
        file.truncate(2**28 + 1)
    (folder / "effectivity.csv").write_text("node" + ",x" * 500)
    assert [fault[3] for fault in faults(folder)] == [
        "the values are nested more deeply than the limit of 32 levels",
        "there are more than 200 columns; remove those that are not needed",
        "the file is larger than the limit of 256 MiB",
    ]
