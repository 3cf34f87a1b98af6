"""What a site may say outside of the doubts about its data: yes or no, to each of a list that the study fixes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Concern
from kmrelay_protocol.study import Study, code_text

STAND_INS = (
    *(-99999, -9999, -999, -99, -88, -77, -9, -8, -7, -1),
    *(9, 88, 98, 99, 99.9, 99.99, 777, 888, 997, 998, 999, 999.9, 999.99, 8888, 9998, 9999, 99999, 999999),
)
"""The numbers that registries write for "unknown". They are nobody's value, so they can be named."""

_OF_THE_SITE = (
    "repeated-patients",
    "one-part",
    "reversed-event",
    "no-events",
    "only-events",
    "many-incomplete",
    "most-incomplete",
    "not-at-risk",
    "time-unit",
    "rounded-times",
    "few-rows",
)


class Topic(NamedTuple):
    """A concern without its text."""

    code: str
    column: str | None = None
    stand_in: float | None = None

    def __str__(self) -> str:
        words = (
            self.code.replace("-", " "),
            self.stand_in and code_text(self.stand_in),
            self.column and f"in {self.column}",
        )
        return " ".join(str(word) for word in words if word)


def topics(study: Study) -> list[Topic]:
    """Their order is part of the wire format. A site with no patients, or with crowded times, votes in `Screening`."""
    return [
        *map(Topic, _OF_THE_SITE),
        *(Topic("future-date", column) for column in study.roles["time"]),
        *(Topic("implausible", column) for column in sorted(study.plausible)),
        *(Topic("stand-in", column, number) for column in study.measures for number in STAND_INS),
    ]


def votes_of(concerns: Iterable[Concern], study: Study, least: int) -> Floats:
    """A concern about fewer than `least` patients is told only as "few-rows", with neither its kind nor its column."""
    raised = set()
    for each in concerns:
        if each.rows is not None and each.rows < least:
            raised.add(Topic("few-rows"))
        else:
            raised.add(Topic(each.code) if each.code in _OF_THE_SITE else Topic(each.code, each.column, each.stand_in))
    return np.array([topic in raised for topic in topics(study)], dtype=np.float64)


def sites_with(code: str, votes: Floats | None, study: Study) -> int:
    return 0 if votes is None else round(votes[topics(study).index(Topic(code))])
