import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from central.dispatch import BrokerError, embedded_broker
from central.system import child
from tests.support.waiting import wait_until


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_it_starts_without_path_in_any_folder_and_stops(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with embedded_broker(tmp_path / 'a "quoted" $földer') as broker:
        assert broker.host == "127.0.0.1"
        assert listens(broker.port)
    assert not listens(broker.port)


def test_a_taken_port_is_explained(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(BrokerError, match="address already in use"),
        embedded_broker(tmp_path, taken.getsockname()[1]),
    ):
        pass


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ties a child to its parent")
def test_it_ends_when_its_parent_is_killed(tmp_path):
    script = (
        "import pathlib, sys; from central.dispatch import embedded_broker\n"
        "with embedded_broker(pathlib.Path(sys.argv[1])) as broker: print(broker.port, flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdin=-1, stdout=-1) as parent:
        port = int(parent.stdout.readline())
        assert listens(port)
        parent.kill()
        wait_until(lambda: not listens(port), "the broker to end")


def test_a_child_that_ignores_sigterm_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "_GRACE_S", 0.1)
    script = "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); print('deaf', flush=True); signal.pause()"
    deaf = child.Child("deaf", [Path(sys.executable), "-c", script], tmp_path / "deaf.log")
    wait_until(deaf.output, "the child to start")
    child.stop_all([deaf])
    assert deaf.process.returncode == -9


def test_ctrl_c_in_the_moment_of_its_start_leaves_no_broker_behind(tmp_path, monkeypatch):
    started = []

    def interrupted(*arguments):
        started.append(child.Child(*arguments))
        signal.raise_signal(signal.SIGINT)
        return started[0]

    monkeypatch.setattr("central.dispatch.mqtt.broker.Child", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), embedded_broker(tmp_path):
            pass
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert not started[0].running
