"""The fields of a result, all spelt out. The wire leaves defaults off, and an earlier release knew fewer."""

from typing import Any

import msgspec
from msgspec.structs import replace

from kmrelay_protocol.result import Analysis, Comparison, Exclusion, Flow, Part, StudyResult, Test


def completed(record: StudyResult) -> StudyResult:
    """The result with the later fields that follow from those of the first release."""
    analysed = sum(arm.n for arm in record.arms)
    flow = Flow(analysed + record.dropped, (Exclusion("a value is missing", record.dropped),), analysed)
    return replace(
        record,
        unweighted=_completed(record.unweighted),
        weighted=record.weighted and _completed(record.weighted),
        flow=record.flow or flow,
    )


def spelt_out(value: Any) -> Any:
    """A result, or a part of one, as plain JSON values. The study in it keeps its own spelling, without defaults."""
    if isinstance(value, Part):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        return {key: spelt_out(item) for key, item in value.items()}
    if isinstance(value, tuple) and value and isinstance(value[0], Part):
        return list(map(spelt_out, value))
    return msgspec.json.decode(msgspec.json.encode(value))


def _completed(analysis: Analysis) -> Analysis:
    if analysis.comparisons or not analysis.logrank:
        return analysis
    only = Comparison(analysis.arms[-1].name, analysis.hazard_ratio, analysis.rmst_difference, analysis.contrasts)
    return replace(analysis, comparisons=(only,), overall_test=Test(analysis.logrank.chi2, 1, analysis.logrank.p))
