"""What a verification found. `audit verify --json` prints these fields."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class CheckedLog:
    """`entries` counts the good ones, without the checkpoint. Only a whole log has a time of export.

    `stand_ins` counts the entries of format 1 that an export without content replaced.
    """

    file: str
    party: str | None
    entries: int
    exported: str | None
    with_content: bool = True
    stand_ins: int = 0


@dataclass(frozen=True)
class Problem:
    """`entry` is the first entry of `file` that is known to be wrong."""

    file: str
    entry: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}: {self.text}"


@dataclass(frozen=True)
class UnmatchedSend:
    """A message in its sender's log that the recipient's log does not show as received. That alone is no fault."""

    sender: str
    entry: int
    recipient: str
    kind: str
    sha256: str
    fate: Literal["refused", "abandoned", "sent after the recipient's export", "not received yet"]


@dataclass(frozen=True)
class Verdict:
    """`unmatched` holds the first thousand of `unmatched_count`. `notes` say what could not be checked."""

    logs: tuple[CheckedLog, ...]
    problems: tuple[Problem, ...]
    matched: int
    unmatched_count: int
    unmatched: tuple[UnmatchedSend, ...]
    notes: tuple[str, ...]

    @property
    def sound(self) -> bool:
        return not self.problems
