"""A coordinator and its areas, each with a folder of its own, as threads or as processes."""

import csv
import io
import json
import re
import secrets
import subprocess
import threading
from concurrent.futures import Future
from pathlib import Path

from central.areas import distributed
from central.areas import in_process as together
from central.areas.channel import topic_of
from central.areas.link_file import read_party
from central.areas.messages import RollCall
from central.clearing.areas.coordinator import Options
from central.examples import two_areas
from central.formats.areas.case import read_area_case, read_terms
from central.formats.writing import csv_text, write_files
from protocol.envelope import sealed
from protocol.keys import read_key_file
from tests.support import ROOT
from tests.support.commands import FLEXCLEAR, documented, in_process
from tests.support.peer import Peer
from tests.support.waiting import wait_until

PAGE = "docs/reference/areas-apart.md"
MANUAL = (ROOT / PAGE).read_text()
PARTIES = ("hub", "west", "east")
_EVENING = range(76, 82)


def _evening_of(text):
    header, *rows = csv.reader(io.StringIO(text))
    if "step_index" not in header:
        return text
    return csv_text(header, (row for row in rows if int(row[header.index("step_index")]) in _EVENING))


class Parties:
    """Set up as the manual says, on an hour and a half of the example."""

    def __init__(self, folder, broker, **example):
        self.folder, self.broker, self._children = folder, broker, []
        files = {name: _evening_of(text) for name, text in two_areas.files(**example).items()}
        write_files(folder / "whole", files)
        for party in PARTIES:
            own = {name: text for name, text in files.items() if "/" not in name or f"/{party}/" in name}
            write_files(folder / party, own)
        for_hub, for_west = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
        keys = {
            f"{Path(file).parent.name.upper()}_PUBLIC_KEY": in_process(command, folder / file).stdout.strip()
            for command, file, *_ in documented(PAGE)
            if command == "areas-key"
        }
        for party, text in zip(PARTIES, (for_hub, for_west, for_west.replace("west", "east")), strict=True):
            text = re.sub(r"\w+_PUBLIC_KEY", lambda found: keys[found[0]], text.replace("1883", str(broker.port)))
            (folder / party / "link.toml").write_text(f"deadline_s = 60\n{text}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for child in self._children:
            with child:
                child.kill()

    def edit(self, file, pattern, replacement):
        text, count = re.subn(pattern, replacement, (self.folder / file).read_text(), flags=re.MULTILINE)
        assert count
        (self.folder / file).write_text(text)

    def hurry(self, party):
        self.edit(f"{party}/link.toml", "deadline_s = 60", "deadline_s = 2")

    def in_one_process(self):
        return together.by_admm(read_area_case(self.folder / "whole"), self.folder / "whole", Options())

    def process(self, party):
        (words,) = (words for words in documented(PAGE) if words[:2] == ["areas", party])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self._children.append(subprocess.Popen([*FLEXCLEAR, *words], cwd=self.folder, **pipes))
        return self._children[-1]

    def thread(self, party, **options):
        """The future of its result."""
        folder, future = self.folder / party, Future()
        terms = read_terms(folder)
        link = read_party(folder / "link.toml", terms)

        def run():
            try:
                if party == "hub":
                    result, self.unconfirmed = distributed.as_coordinator(
                        folder, terms, link, Options(**options), folder / "result"
                    )
                else:
                    result = distributed.as_area(folder, terms, party, link, folder / "result")
                future.set_result(result)
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return future

    def key(self, party):
        return read_key_file(self.folder / party / "link.key")

    def wait_for(self, area):
        """Until it answers a roll call."""
        call = RollCall(run=secrets.token_hex(16), process=None, iteration=0, beat=1)
        topic = topic_of(area, call)
        with Peer(self.broker, f"flexclear/areas/v1/up/{area}/presence") as peer:
            wait_until(lambda: peer.send(topic, sealed(topic, call, self.key("hub"))) or peer.heard, area)

    def summary(self, party):
        return json.loads((self.folder / party / "result/result.json").read_text())

    def with_awards(self):
        return [party for party in PARTIES if (self.folder / party / "result/awards.csv").exists()]
