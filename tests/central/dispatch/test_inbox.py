from datetime import timedelta

import pytest

from central.dispatch.inbox import take_in
from protocol.envelope import seal
from protocol.messages import AssetBaseline, Baselines, FieldTest
from tests.support.platforms.centre import DAY, KEYS, NOW, ODD, dump, header, reading, report

REPORT = report(reading("hp-1", 0, -1500))
TOPIC, PAYLOAD = seal(REPORT, KEYS["gw-1"])


def test_a_duplicate_gets_its_receipt_again_and_changes_nothing(store, tmp_path):
    empty = dump(tmp_path / "centre.db")
    (first,) = take_in(store, [(TOPIC, PAYLOAD)], NOW)
    committed = dump(tmp_path / "centre.db")
    (second,) = take_in(store, [(TOPIC, PAYLOAD)], NOW)
    assert first.message_ids == second.message_ids == (REPORT.id,)
    assert dump(tmp_path / "centre.db") == committed != empty


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        ((TOPIC, b"\xff\x00"), "signature"),
        ((TOPIC, PAYLOAD.replace(b"-1500", b"-9500")), "signature"),
        (seal(REPORT, KEYS[ODD]), "signature"),
        (seal(report(gateway="stranger"), KEYS[ODD]), "unknown"),
        (seal(REPORT.model_copy(update={"expires_at": NOW}), KEYS["gw-1"]), "expired"),
        (seal(REPORT.model_copy(update={"id": ""}), KEYS["gw-1"]), "malformed"),
    ],
)
def test_a_bad_message_is_logged_and_holds_up_no_other(store, caplog, packet, reason):
    good = report(reading("hp-2", 0, -700), gateway=ODD)
    receipts = take_in(store, [packet, seal(good, KEYS[ODD])], NOW)
    assert [(receipt.gateway, receipt.message_ids) for receipt in receipts] == [(ODD, (good.id,))]
    assert store.metering.readings(DAY.start, DAY.end) == list(good.readings)
    assert reason in caplog.text


def test_a_gateway_speaks_only_for_its_own_assets(store, caplog):
    names = ("hp-1", "hp-2", "nobody's")
    messages = [
        report(*(reading(name, 0, -1) for name in names)),
        Baselines(start=DAY.start, assets=[AssetBaseline(asset=name, power_w=[-500]) for name in names], **header()),
    ]
    take_in(store, [seal(message, KEYS["gw-1"]) for message in messages], NOW)
    assert [each.asset for each in store.metering.readings(DAY.start, DAY.end)] == ["hp-1"]
    assert store.metering.baselines_kw(DAY) == {("hp-1", 0): -0.5}
    assert "hp-2" in caplog.text


def test_what_is_dated_absurdly_is_receipted_but_not_stored(store):
    far = 96 * 365
    messages = [
        report(*(reading("hp-1", step, -1) for step in (-far, 0, far))),
        Baselines(start=DAY.time_of(far), assets=[AssetBaseline(asset="hp-1", power_w=[-500])], **header()),
    ]
    (receipt,) = take_in(store, [seal(message, KEYS["gw-1"]) for message in messages], NOW)
    assert len(receipt.message_ids) == 2
    assert [each.start for each in store.metering.readings(DAY.time_of(-far), DAY.time_of(far + 1))] == [DAY.start]
    assert store.metering.baselines_kw(DAY.shifted(365)) == {}


def test_neither_a_replay_nor_a_message_from_the_future_is_a_sign_of_life(store):
    def hear(message, minute):
        take_in(store, [seal(message, KEYS["gw-1"])], NOW + timedelta(minutes=minute))
        return (store.fleet.last_heard()["gw-1"] - NOW) / timedelta(minutes=1)

    assert [hear(REPORT, 1), hear(REPORT, 2), hear(report(minute=600), 3), hear(report(minute=4), 5)] == [1, 1, 1, 5]


def test_a_revoked_gateway_gets_no_receipt(store):
    store.fleet.revoke("gw-1", NOW)
    assert take_in(store, [(TOPIC, PAYLOAD)], NOW) == []
    assert store.metering.readings(DAY.start, DAY.end) == []


def test_field_tests_of_made_up_assets_push_out_only_each_other(store):
    def tested(asset, minute):
        results = {"before_w": None, "after_w": None, "trials": (), "released": True}
        return seal(FieldTest(asset=asset, action="cap_feed_in", **results, **header(minute=minute)), KEYS["gw-1"])

    take_in(store, [tested("pv-1", -999), *(tested(f"x{n}", -n) for n in range(201))], NOW)
    assert [bool(store.gateway_status.field_test("gw-1", name)) for name in ("pv-1", "x199", "x200")] == [
        True,
        True,
        False,
    ]
