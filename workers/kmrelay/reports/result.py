"""A study's result, for Python programs."""

from pathlib import Path
from typing import Any

import msgspec

from kmrelay.store.files import write_file
from kmrelay_protocol.result import StudyResult


class Result:
    def __init__(self, record: StudyResult) -> None:
        self._record = record

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        content: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self._record))
        return content

    def summary(self) -> str:
        return f"{self._record.study}: {sum(arm.n for arm in self._record.arms):,} patients"

    def save(self, folder: str | Path) -> None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_file(Path(folder, "result.json"), msgspec.json.format(msgspec.json.encode(self._record)) + b"\n")
