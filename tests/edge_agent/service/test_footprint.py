import subprocess
import sys

SCRIPT = """
import sys
sys.modules["numpy"] = sys.modules["pandas"] = None
from edge_agent.footprint import slim_down
slim_down()
import edge_agent.service.process
loaded = {"asyncio", "click", "dateutil", "http.client", "importlib.metadata", "typer"} & sys.modules.keys()
assert not loaded, loaded

import paho.mqtt.client, sqlite_utils.recipes
assert sqlite_utils.recipes.parsedate("3 March 2027") == "2027-03-03"
assert callable(paho.mqtt.client.urllib.request.getproxies)
import asyncio
assert asyncio.run(asyncio.sleep(0, "real")) == "real"
"""


def test_what_the_agent_never_calls_is_not_loaded_and_still_works_if_it_is():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
