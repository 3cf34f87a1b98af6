"""Read result.json back, and say plainly when a file is not one."""

import json
from pathlib import Path

import msgspec

from kmrelay.report.counts import analyses
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.result import ArmEstimates, StudyResult

_FORMAT = 1
_CURE = "Give the result.json that a study wrote."


def read_result(path: Path) -> StudyResult:
    try:
        path = path / "result.json" if path.is_dir() else path
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {_CURE}") from None
    try:
        # Notepad and PowerShell add a byte-order mark, or save as UTF-16.
        content = msgspec.json.decode(data.decode(json.detect_encoding(data)))
    except (ValueError, RecursionError):
        problem = "is not JSON, or is damaged or cut short" if data.strip() else "is empty"
        raise InputError(f"{path} {problem}. {_CURE}") from None
    if not (isinstance(content, dict) and {"format", "study", "method"} <= content.keys()):
        raise InputError(f"{path} is not a kmrelay result. {_CURE}")
    if isinstance(content["format"], int) and content["format"] > _FORMAT:
        raise InputError(
            f"{path} has result format {content['format']}, and this kmrelay reads format {_FORMAT}. Upgrade kmrelay."
        )
    try:
        record = msgspec.convert(content, StudyResult)
        _check(record)
    except ValueError as error:
        raise InputError(
            f"{path} is damaged: {error}. Use an unedited copy or, if a newer kmrelay wrote it, upgrade."
        ) from None
    return record


def _check(record: StudyResult) -> None:
    """What the schema cannot say, and the report relies on."""
    arms, landmarks = len(record.arms), record.definition.landmarks
    if arms != len(record.definition.arms) or not all(0 <= a.events <= a.n < 1e15 and a.n for a in record.arms):
        raise ValueError("its arms do not fit its study")
    if not 0 <= record.dropped < 1e15:
        raise ValueError("its dropped rows are no count")
    if (record.weighted is None) != (record.propensity is None) or (record.weighted and arms == 1):
        raise ValueError("its weighted analysis does not fit its study")
    for name, analysis in analyses(record).items():
        compared = analysis.logrank is not None
        if len(analysis.arms) != arms or compared != (arms > 1) or len(analysis.contrasts) != compared * len(landmarks):
            raise ValueError(f"its {name} analysis does not fit its arms")
        for arm in analysis.arms:
            if tuple(mark.time for mark in arm.landmarks) != landmarks:
                raise ValueError(f"its {name} landmarks are not those of its study")
            if not _is_curve(arm, record.unweighted.arms[0].curve.time):
                raise ValueError(f"its {name} curves are not survival curves")


def _is_curve(arm: ArmEstimates, times: tuple[float, ...]) -> bool:
    curve = arm.curve
    at_landmarks = (value for mark in arm.landmarks for value in (mark.survival, mark.lower, mark.upper))
    return (
        curve.time == times == tuple(sorted(set(times)))
        and len(times) > 1
        and times[0] == 0
        and all(len(values) == len(times) for values in (curve.survival, curve.lower, curve.upper, curve.at_risk))
        and all(
            0 <= round(value or 0, 6) <= 1 for value in (*curve.survival, *curve.lower, *curve.upper, *at_landmarks)
        )
    )
