"""Warnings about the sites' data. They rest on votes, and so give numbers of sites and no patient's value."""

from collections.abc import Iterator

from kmrelay_engine import magnitudes, screening
from kmrelay_protocol.concerns import Topic, topics
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.study import Study, code_text

_WARNINGS = {
    "repeated-patients": "some patients seem to be repeated in several rows. Each row counts as a patient, which makes "
    "the intervals too narrow and may mix endpoints. Keep one row for each, as by [[eligibility]] on PARAMCD.",
    "one-part": "the file is one part of an export in several. The site should name the whole folder.",
    "reversed-event": "1 is read as the event in a column whose name says that it means none, as with CNSR. Events and "
    "censoring are then swapped. Set outcome.event_values = [0] and outcome.censored_values = [1], or `codes` there.",
    "no-events": "no patient has an event. Unless events are that rare, check how {event!r} is coded there.",
    "only-events": "every patient has an event. Check how {event!r} is coded there, and that survivors were not lost.",
    "many-incomplete": "over a fifth of the rows are left out for a missing value, which can bias the result. Complete "
    "the data, or consider propensity.missing_indicator.",
    "most-incomplete": "most or all rows are left out for a missing value, which can bias the result. Complete the "
    "data, or consider propensity.missing_indicator.",
    "not-at-risk": "most rows have no time at risk, and are left out. Check that entry and time share their origin.",
    "time-unit": "the times are far shorter or longer than the horizon, as if in another unit than {unit}. If they are "
    "right, give {time!r} a range under [plausible].",
    "rounded-times": "rounding times up to the resolution, {resolution:g} {unit}, adds over 2% to the time at risk. "
    "That moves the restricted means and the rates, and ties draw a hazard ratio towards 1. Lower outcome.resolution.",
    "few-rows": "the check of the data warned of something in fewer rows than min_cell lets it describe.",
    "future-date": "{column!r} is counted to a date in the future. A stand-in such as 2099-12-31 adds follow-up that "
    "nobody had. The site should list it in `missing_values`, and give the last contact as a further end date.",
    "implausible": "{column!r} has values outside its plausible range, {range}. They are analysed as they stand. Check "
    "the unit, and list any stand-in in `missing_values`.",
    "stand-in": "{column!r} holds {number}, which seems to stand for an unknown value but is analysed as a number. The "
    "site should list it in `missing_values`.",
}


def about_data(study: Study, first: Summary | None) -> Iterator[str]:
    """`first` is the first pass's summary."""
    if first is None:
        return
    if first.concerns is not None:
        units_differ = first.screening and screening.usual_octaves(first.screening)  # that has a warning of its own
        for topic, sites in zip(topics(study), first.concerns.tolist(), strict=True):
            if sites and not (topic.code == "time-unit" and units_differ):
                yield f"{_at(sites, study)} {_wording(topic, study)} `kmrelay data check` shows a site the details."
    if first.magnitudes is not None:
        for column, votes in zip(study.numeric, first.magnitudes, strict=True):
            if apart := magnitudes.outliers(votes):
                yield _about_unit(column, apart, study)


def _at(sites: float, study: Study) -> str:
    return f"At {sites:.0f} of the {len(study.sites)} sites" if len(study.sites) > 1 else "At the site"


def _wording(topic: Topic, study: Study) -> str:
    return _WARNINGS[topic.code].format(
        column=topic.column,
        number=code_text(topic.stand_in),
        range=study.plausible.get(topic.column or ""),
        event=study.outcome.event,
        time=study.outcome.time,
        unit=study.outcome.unit,
        resolution=study.outcome.resolution,
    )


def _about_unit(column: str, apart: magnitudes.Outliers, study: Study) -> str:
    times = float(f"{max(apart.ratio, 1 / apart.ratio):.1g}")
    expected = study.plausible.get(column)
    cure = (
        f"Each site should check that it is in {expected.unit}."
        if expected and expected.unit
        else "Agree on its unit, and state that and its range under [plausible]."
    )
    return (
        f"{_at(apart.sites, study)} the values of {column!r} are about {times:,.0f} times "
        f"{'larger' if apart.ratio > 1 else 'smaller'} than at the others, as if in another unit. "
        f"The weights then do not balance it. {cure}"
    )
