"""What a field of a message means, in words for a reader who is no statistician."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Note:
    """`axes` says what an array's dimensions run over. `per_arm` parts come once for each of the study's arms."""

    title: str
    meaning: str
    axes: str = ""
    parts: Mapping[str, "Note"] = field(default_factory=dict)
    per_arm: bool = False
