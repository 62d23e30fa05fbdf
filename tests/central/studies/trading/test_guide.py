import json
from pathlib import Path

from tests.support.commands import documented, in_process


def test_the_documented_commands_relieve_the_example_and_replay_the_worst_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in documented("docs/models/trading.md"):
        done = in_process(*arguments)
        assert done.returncode == 0, (arguments, done.stderr)
    traded, bounds, replayed = (
        json.loads(Path(name, "result.json").read_text()) for name in ("traded", "bounds", "replayed")
    )
    assert traded["emergency_mwh"]["left"] == 0 < traded["emergency_mwh"]["without_trading"]
    assert replayed["welfare_eur"] == bounds["worst"]["welfare_eur"] < bounds["best"]["welfare_eur"]
