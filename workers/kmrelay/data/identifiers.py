"""Whether a column looks like an identifier or a birth date: a guess to put before a person, never a guarantee."""

import re
import unicodedata

import numpy as np

from kmrelay_engine.arrays import Column

_BIRTH = re.compile(
    r"\b(dob|brthdt\w*|bday|born|gebdat\w*|ddn)\b|^birth$|\bbirth ?(date|day|dt|time)|\b(date|day|dt) ?(of)? ?birth"
    r"|geburts ?(datum|tag)|geboorte ?datum|(date|fecha|data) ?(de|di)? ?(naissance|nacimiento|nascita|nascimento)"
)
_IDENTIFIER = re.compile(
    r"\b(id|uid|uuid|guid|pid|mrn|ssn|nhs|bsn|cpr|identifier|pseudonym|personnummer|fallnummer|passport)\b"
    r"|\b(u?subj(ect)?|pat(ient)?|pt|person|case|record|chart|hospital|insurance|accession) ?(id|no|nr|num|number)\b"
    r"|^(full |first |last |patient )?name$|\b(surname|lastname|firstname|e ?mail|(tele)?phone|address)\b"
    r"|\b(zip|post|postal) ?code\b|^(zip|plz)$"
)
_FEWEST, _MOST = 20, 2000
_WIDE = 5000  # whole numbers that spread further are seldom a measurement


def resemblance(name: str, values: Column | None = None) -> str | None:
    """What the column looks like, to follow its name in a sentence; or None. The answer quotes no value."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    words = " ".join(re.findall(r"[^\W\d_]+", spaced.casefold()))
    if _BIRTH.search(words):
        return "is named like a birth date"
    if _IDENTIFIER.search(words):
        return "is named like an identifier"
    return None if values is None else _by_values(values)


def _by_values(values: Column) -> str | None:
    sample = np.asarray(values[:_MOST], dtype=np.float64)
    sample = sample[sample != 0]  # a missing value has become 0
    if len(sample) < _FEWEST or (sample != sample.round()).any():
        return None
    year, month, day = sample // 10_000, sample // 100 % 100, sample % 100
    if np.mean((year >= 1880) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)) > 0.9:
        return "holds whole dates, which may be birth dates"
    distinct, spread = len(np.unique(sample)), np.ptp(sample)
    if (distinct >= 0.9 * len(sample) and spread > _WIDE) or (distinct == len(sample) and spread < 3 * distinct):
        return "holds a different whole number for nearly every patient, as an identifier or a date does"
    return None
