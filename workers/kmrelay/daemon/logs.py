"""A daemon's operational log: a JSON object per line, on standard error.

Such logs get shipped off site, so an exception is given by its type and place, never by its text, which could quote
a patient.
"""

import json
import logging
import traceback
from pathlib import Path

from kmrelay.store.audit_log import timestamp

_QUIET_SECONDS = 60


def describe(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)[-4:]
    return " in ".join([type(error).__name__, *(f"{Path(at.filename).name}:{at.lineno}" for at in reversed(frames))])


class _JsonLines(logging.Formatter):
    def __init__(self, party: str) -> None:
        super().__init__()
        self._party = party

    def format(self, record: logging.LogRecord) -> str:
        line = {"time": timestamp(record.created), "level": record.levelname.lower(), "party": self._party}
        error = record.exc_info[1] if record.exc_info else None
        if record.name == "kmrelay":
            line |= {"event": record.msg, **getattr(record, "fields", {})}
        else:
            # Only Celery's consumer may fill in its message: it never sees anything but the broker.
            about_broker = record.name.startswith("celery.worker.consumer")
            line |= {"event": record.name, "detail": (record.getMessage() if about_broker else str(record.msg)).strip()}
        return json.dumps(line | ({"error": describe(error)} if error else {}))


class _OncePerMinute(logging.Filter):
    """A library repeats itself for as long as the broker is away."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = (record.pathname, record.lineno)
        if record.name != "kmrelay" and 0 <= record.created - self._last.get(place, 0) < _QUIET_SECONDS:
            return False
        self._last[place] = record.created
        return True


def log_to_stderr(party: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(party))
    handler.addFilter(_OncePerMinute())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("kmrelay").setLevel(logging.INFO)
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").disabled = True  # a parser's warning can quote a cell
