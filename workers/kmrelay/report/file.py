"""Read result.json back, and say plainly when a file is not one."""

import json
from pathlib import Path

import msgspec

from kmrelay.report.fields import completed
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.limits import MAX_ARMS
from kmrelay_protocol.result import ArmEstimates, PropensityModel, StudyResult, Subgroup
from kmrelay_protocol.study import Study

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
    study = record.definition
    if not 0 <= record.dropped < 1e15:
        raise ValueError("its dropped rows are no count")
    if {column: len(split.groups) for column, split in record.subgroups.items()} != {
        column: len(names) for column, names in study.splits.items()
    }:
        raise ValueError("its subgroups do not fit its study")
    _check_population(study, completed(record))
    for group in (group for split in record.subgroups.values() for group in split.groups):
        _check_population(study, group)


def _check_population(study: Study, part: StudyResult | Subgroup) -> None:
    arms, landmarks, model = len(part.arms), study.landmarks, part.propensity
    if arms != len(study.arms) or arms > MAX_ARMS or not all(0 <= a.events <= a.n < 1e15 and a.n for a in part.arms):
        raise ValueError("its arms do not fit its study")
    if (part.weighted is None) != (model is None) or (part.weighted and arms == 1) or not _fits(model, arms):
        raise ValueError("its weighted analysis does not fit its study")
    for name, analysis in (("unweighted", part.unweighted), ("weighted", part.weighted or part.unweighted)):
        test = analysis.logrank
        contrasts = [len(analysis.contrasts), *(len(each.contrasts) for each in analysis.comparisons)]
        if (
            len(analysis.arms) != arms
            or (test is None) != (arms == 1)
            or (test and not len(test.observed) == len(test.expected) == arms)
            or contrasts != [len(landmarks) * (arms > 1)] * arms
        ):
            raise ValueError(f"its {name} analysis does not fit its arms")
        for arm in analysis.arms:
            if tuple(mark.time for mark in arm.landmarks) != landmarks:
                raise ValueError(f"its {name} landmarks are not those of its study")
            if not _is_curve(arm, part.unweighted.arms[0].curve.time):
                raise ValueError(f"its {name} curves are not survival curves")


def _fits(model: PropensityModel | None, arms: int) -> bool:
    if model is None:
        return True
    per_arm = (
        each for row in model.balance for each in (row.means, row.weighted_means, row.counts, row.sds, row.weighted_sds)
    )
    bins = model.overlap
    return (
        len(model.further_arms) == arms - 2
        and all(each is None or len(each) == arms for each in per_arm)
        and (bins is None or (len(bins.edges) > 1 and list(map(len, bins.shares)) == [len(bins.edges) - 1] * arms))
    )


def _is_curve(arm: ArmEstimates, times: tuple[float, ...]) -> bool:
    curve = arm.curve
    risks = [each for each in (curve.incidence, curve.incidence_lower, curve.incidence_upper) if each is not None]
    at_landmarks = (value for mark in arm.landmarks for value in (mark.survival, mark.lower, mark.upper))
    return (
        curve.time == times == tuple(sorted(set(times)))
        and len(times) > 1
        and times[0] == 0
        and all(
            len(values) == len(times) for values in (curve.survival, curve.lower, curve.upper, curve.at_risk, *risks)
        )
        and all(
            0 <= round(value or 0, 6) <= 1 for value in (*curve.survival, *curve.lower, *curve.upper, *at_landmarks)
        )
    )
