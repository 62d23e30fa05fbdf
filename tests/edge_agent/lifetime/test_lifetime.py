from edge_agent.control import guard
from tests.edge_agent.lifetime.verdict import judge
from tests.edge_agent.lifetime.world import World


def test_a_month_of_mishaps_breaks_no_limit_and_loses_no_report(tmp_path, caplog):
    world = World(tmp_path, seed=2)
    world.run(days=30)
    breaches, counts = judge(world)
    assert breaches == []
    assert not [record for record in caplog.records if record.exc_info]
    for seen in ("blocks", "overdue limits", "kills", "reboots", "clock steps", "offline periods", "full periods"):
        assert counts[seen] >= 2, seen


def test_the_verdict_notices_an_agent_that_goes_by_the_plan_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "pause_end", lambda *_: None)
    monkeypatch.setattr(guard, "latest_end", lambda _, block, *__: (block.end, None))
    monkeypatch.setattr(guard, "breach", lambda *_, **__: None)
    world = World(tmp_path, seed=1)
    world.run(days=6)
    assert any("against the longest block" in breach for breach in judge(world)[0])
