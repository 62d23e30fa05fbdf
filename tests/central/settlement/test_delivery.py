import pytest

from central.settlement import measure_delivery
from tests.support.platforms.centre import DAY, orders, reading


@pytest.mark.parametrize(
    ("asset", "baseline_kw", "metered_w", "moved_kw", "delivered_kwh"),
    [
        ("hp-1", -10, -7000, 3, 0.5),
        ("hp-1", -10, -8000, 2, 0.5),
        ("hp-1", -10, -9000, 1, 0.25),
        ("hp-1", -10, -11000, -1, 0),
        ("pv-1", 8, 7000, 1, 0.25),
        ("pv-1", 8, 0, 8, 0.5),
        ("pv-1", 8, 9000, -1, 0),
    ],
)
def test_delivery_is_the_move_in_the_ordered_direction(asset, baseline_kw, metered_w, moved_kw, delivered_kwh):
    readings = [reading(asset, 40, metered_w)]
    (delivery,) = measure_delivery(DAY, orders(asset, [40], power_kw=2), readings, {(asset, 40): baseline_kw})
    assert (delivery.ordered_kwh, delivery.moved_kw, delivery.delivered_kwh) == (0.5, moved_kw, delivered_kwh)


def test_a_surplus_at_one_step_does_not_cover_another():
    readings = [reading("hp-1", 0, 0), reading("hp-1", 1, -4000)]
    deliveries = measure_delivery(DAY, orders("hp-1", [0, 1]), readings, {("hp-1", 0): -4, ("hp-1", 1): -4})
    assert [delivery.delivered_kwh for delivery in deliveries] == [0.25, 0]


@pytest.mark.parametrize(
    ("readings", "baselines_kw"),
    [
        ([], {("hp-1", 0): -2}),
        ([reading("hp-1", 0, None)], {("hp-1", 0): -2}),
        ([reading("hp-1", 96, 0)], {("hp-1", 0): -2}),
        ([reading("hp-1", 0, 0, baseline_w=-2000)], {}),
    ],
    ids=["no report", "missing", "another day", "a baseline stated only afterwards"],
)
def test_what_is_unknown_is_not_delivered(readings, baselines_kw):
    (delivery,) = measure_delivery(DAY, orders("hp-1", [0]), readings, baselines_kw)
    assert (delivery.moved_kw, delivery.delivered_kwh) == (None, 0)
