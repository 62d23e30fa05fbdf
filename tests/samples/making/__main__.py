"""`python -m tests.samples.making DIR` writes a set of samples. A released set is never made again."""

import base64
import itertools
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

from nacl.signing import SigningKey

from protocol import envelope
from tests.samples.making import gateway, markets, platform
from tests.samples.stored import MARK

_numbers = itertools.count(1)


def _test_only(count=32):
    """Bytes that read as a warning in base64, which is how keys and secrets are stored."""
    return base64.b64decode(f"{MARK * 4}{next(_numbers):010}A=")[-32:][:count]


def main(out):
    out.mkdir(parents=True)
    bodies, signed_bytes = {}, envelope._signed_bytes

    def recording(topic, body):
        """Keeps the longest of each kind that passes, whether this process signs it or checks it."""
        levels = topic.split("/")
        kind = (*levels[:-2], levels[-1])
        if len(body) > len(bodies.get(kind, ("", b""))[1]):
            bodies[kind] = topic, body
        return signed_bytes(topic, body)

    with (
        mock.patch.object(envelope, "_signed_bytes", recording),
        mock.patch.object(SigningKey, "generate", lambda: SigningKey(_test_only())),
        mock.patch("central.operations.webhooks.secrets", mock.Mock(token_bytes=_test_only)),
        tempfile.TemporaryDirectory() as work,
    ):
        for part in (platform, gateway, markets):
            (own := Path(work) / part.__name__).mkdir()
            part.make(own, out)
    lines = (json.dumps({"topic": topic, "body": json.loads(body)}) for topic, body in sorted(bodies.values()))
    (out / "messages.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
