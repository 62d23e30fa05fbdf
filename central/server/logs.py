"""The service's log: one JSON object a line, on standard error."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

# No code logs a secret. These catch one that arrives inside other text, such as a path or an exception.
_SECRETS = re.compile(r"fct_[\w-]{16,}|(?<=Bearer )[\w.~+/-]{16,}|(?<=apikey=)[^&\s\"\\]+", re.IGNORECASE)
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_TALKATIVE = ("apscheduler", "httpcore", "httpx", "uvicorn")


class JsonFormatter(logging.Formatter):
    """What a call passes as `extra` becomes fields of the line."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return _SECRETS.sub("[hidden]", json.dumps(line, default=str))


def structured_logging(level: int = logging.INFO) -> None:
    """Replaces the handlers that the process had."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(max(level, logging.WARNING))
