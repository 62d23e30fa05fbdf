"""python -m tests.edge_agent.lifetime DAYS [SEED]"""

import logging
import sys
import tempfile
from pathlib import Path

from tests.edge_agent.lifetime.verdict import judge
from tests.edge_agent.lifetime.world import World

logging.getLogger("edge_agent").setLevel(logging.CRITICAL)
logging.getLogger("edge_agent.control.repeating").setLevel(logging.ERROR)
days, seed, *_ = *map(int, sys.argv[1:]), 0
with tempfile.TemporaryDirectory() as folder:
    world = World(Path(folder), seed)
    world.run(days)
    print(f"store: {sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6:.1f} MB")
breaches, counts = judge(world)
print(*(f"{name}: {number}" for name, number in sorted(counts.items())), *breaches, sep="\n")
print(f"breaches: {len(breaches)}")
sys.exit(bool(breaches))
