"""The benchmark of calls, on the simulator's fleet."""

from datetime import date

from benchmarks.measured import calls
from tests.support.files.measured_fleet import write_measured_fleet


def test_calls_of_any_size_bring_their_relief_and_pay_only_those_who_obey(tmp_path):
    folder = write_measured_fleet(tmp_path, first_day=date(2026, 11, 20), days=68, heat_pumps=12)
    together, apart = calls.run(folder, calls_per_day=3)
    for figures in (together.figures(), apart.figures()):
        assert figures["called steps"] > 400 and figures["relief there"] >= 0.87
        assert 0.95 <= figures["reported / true"] <= 1.05 and figures["true within interval"] >= 0.85
        assert (figures["obeying: penalties, W"], figures["obeying: net / price"]) == (0, 1)
        assert figures["ignoring: pumps that gain"] == 0
    assert figures["steps of few pumps"] > 50 and figures["relief there, few pumps"] >= 0.87
    assert apart.most_bought_kw >= 0.9 * together.most_bought_kw > 0
