from datetime import timedelta
from itertools import permutations

import pytest

from central.assets.kinds import AssetKind
from central.store import Store
from protocol.faults import InputError
from protocol.messages import Action, AssetBaseline, Call, Schedule
from tests.support.platforms.centre import DAY, KEYS, NOW, ODD, answer, dump, header, reading

CALL = Call(id="a", asset="hp-1", action=Action.CAP_CONSUMPTION, start=DAY.time_of(70), limits_w=(0, 0))


def schedule(version, *calls, minute=0):
    return Schedule(version=version, calls=calls, **header(minute=minute))


def decisions(store):
    return [(sent.accepted, sent.reason) for sent in store.schedules.calls(DAY.start, DAY.end)]


def test_everything_survives_reopening(store, tmp_path):
    sent = schedule(1, CALL)
    store.schedules.replace(sent)
    store.metering.put_readings([reading("hp-2", 3, -1500, -1400)], NOW)
    store.close()
    with Store(tmp_path / "centre.db") as again:
        assert again.fleet.key_of(ODD) == KEYS[ODD].verify_key
        assert again.fleet.assets_of(ODD) == {"hp-2": AssetKind.HEAT_PUMP}
        assert again.schedules.unacknowledged(NOW) == [sent]
        assert [each.call for each in again.schedules.calls(DAY.start, DAY.end)] == [CALL]
        assert again.metering.readings(DAY.start, DAY.end) == [reading("hp-2", 3, -1500, -1400)]


def test_a_file_that_is_no_store_is_bad_input(tmp_path):
    (tmp_path / "notes.db").write_text("not a database, but long enough to have a header" * 9)
    with pytest.raises(InputError, match="cannot be opened"):
        Store(tmp_path / "notes.db")


def test_a_bad_key_or_an_unknown_gateway_is_refused(store):
    with pytest.raises(ValueError, match="Ed25519"):
        store.fleet.put_gateway("gw-3", "secret")
    with pytest.raises(ValueError, match="unknown"):
        store.fleet.put_asset("hp-3", "gw-3", AssetKind.HEAT_PUMP)


def test_a_failed_transaction_leaves_nothing(store, tmp_path):
    before = dump(tmp_path / "centre.db")
    with pytest.raises(KeyError), store.transaction():
        store.schedules.replace(schedule(1, CALL))
        raise KeyError
    assert store.schedules.newest("gw-1") is None
    assert dump(tmp_path / "centre.db") == before


@pytest.mark.parametrize("arrivals", list(permutations([(1, -100), (2, -200), (3, None)])))
def test_the_newest_measurement_wins_in_any_order(store, arrivals):
    for minute, power_w in arrivals:
        store.metering.put_readings([reading("hp-1", 0, power_w)], NOW + timedelta(minutes=minute))
    assert store.metering.readings(DAY.start, DAY.end) == [reading("hp-1", 0, -200)]


@pytest.mark.parametrize("arrivals", list(permutations([(1, (-100, -100, -100)), (2, (-200, None))])))
def test_the_newest_baseline_wins_in_any_order(store, arrivals):
    for minute, power_w in arrivals:
        baseline = AssetBaseline(asset="hp-1", power_w=power_w)
        store.metering.put_baselines([baseline], DAY.start, NOW + timedelta(minutes=minute))
    assert store.metering.baselines_kw(DAY) == {("hp-1", 0): -0.2, ("hp-1", 2): -0.1}


@pytest.mark.parametrize("arrivals", list(permutations(range(3))))
def test_the_newest_decision_wins_in_any_order(store, arrivals):
    first, second = schedule(1, CALL), schedule(2, CALL)
    store.schedules.replace(first)
    store.schedules.replace(second)
    answers = [answer(first, minute=9), answer(second, minute=1), answer(second, "opted out", minute=2)]
    for index in arrivals:
        store.schedules.acknowledge(answers[index])
    assert decisions(store) == [(False, "opted out")]
    assert store.schedules.unacknowledged(NOW) == []


def test_only_an_answer_to_the_newest_version_empties_the_outbox(store):
    newest = schedule(2, CALL)
    store.schedules.replace(newest)
    for version in (1, 3):
        store.schedules.acknowledge(answer(schedule(version, CALL)))
    assert store.schedules.unacknowledged(NOW) == [newest]
    assert decisions(store) == [(None, None)]


def test_a_gateway_cannot_answer_for_another(store):
    store.schedules.replace(schedule(1, CALL))
    store.schedules.replace(Schedule(version=1, calls=(), **header(ODD)))
    store.schedules.acknowledge(answer(schedule(1, CALL)).model_copy(update={"gateway": ODD}))
    assert decisions(store) == [(None, None)]


@pytest.mark.parametrize(("hours_later", "left"), [(1, []), (33, [(True, None)])])
def test_a_cancelled_call_goes_but_an_ended_one_stays(store, hours_later, left):
    store.schedules.replace(schedule(1, CALL))
    store.schedules.acknowledge(answer(schedule(1, CALL)))
    store.schedules.replace(schedule(2, minute=60 * hours_later))
    assert decisions(store) == left


def test_an_expired_schedule_is_no_longer_sent(store):
    store.schedules.replace(schedule(1, CALL))
    assert store.schedules.unacknowledged(DAY.end) == []
