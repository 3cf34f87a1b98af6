"""A study as a statistician gives it, and a template to start from."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kmrelay.files.settings import read_study
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.study import Study

FileOrMapping = str | os.PathLike[str] | Mapping[str, Any]

TEMPLATE = """\
# A kmrelay study. Lines that start with # are comments; a commented key shows its default or an example.
name = "Clots after vaccination and after infection"
sites = ["north", "lakeside", "valley"]  # as in the roster, in chain order; put large sites first

method = "masked"         # needs three sites; "spline" has fewer passes but shows running sums
min_cell = 5              # no published figure rests on fewer patients; needs "masked"
# dataset = "default"     # the name under which each site offers its data
# missing = "refuse"      # or "drop" incomplete rows; they are counted
# confidence = 0.95
# knots = 40              # the most knots per curve, for "spline" and "paper"
# deadline_hours = 336    # after this, the study ends and names the site that it waited for
# eligibility = [{ column = "age", min = 18 }]  # the rows to keep: by min, max or values
# subgroups = { categorical = { sex = ["female", "male"] }, numeric = { age = [65] } }
# plausible = { age = { min = 0, max = 110, unit = "years" } }  # a site warns of other values

[outcome]
time = "days"             # the column with the time from entry to the event or to censoring
event = "clot"            # the column that says which of the two it was
# event_values = [1]
# censored_values = [0]   # any value in neither list is an error
# competing_values = [2]  # events that rule out the one studied, such as death
# entry = "joined"        # a column with the time from which a patient was observed
unit = "days"
resolution = 1            # times are rounded up to a multiple of this
horizon = 90              # follow-up is censored here
landmarks = [7, 21, 90]   # the times to report

# Leave this table out for a single curve.
[treatment]
column = "exposure"
arms = ["vaccine", "infection"]  # two to eight, the reference first

# Leave this table out for an unweighted analysis.
[propensity]
numeric = ["age", "comorbidities"]
categorical = { sex = ["female", "male"] }  # every level, the reference first
variance = "estimated"    # intervals allow for the fitted weights; "known" gives wider ones
# site_effects = true     # compare patients within their site
# splines = { age = [30, 45, 60, 75] }
# interactions = [["age", "sex"]]
# missing_indicator = ["comorbidities"]
# estimand = "ATE"        # or "ATT" (patients like the second arm's), or "ATO" (where the arms overlap)
# weight_cap = 20         # larger weights are cut to this; there is no cap by default
# tolerance = 0.25        # refine the model until it is within this many standard errors of the pooled fit
# max_passes = 15
"""


def as_study(study: FileOrMapping) -> Study:
    if isinstance(study, Mapping):
        return parse_study(_plain(study))
    if not isinstance(study, str | os.PathLike):
        raise InputError("Give the study as the path of a TOML file, or as a dict with the same keys.")
    return read_study(Path(study))


def _plain(value: Any) -> Any:
    """A dict built in a notebook holds NumPy numbers, arrays, ranges and a column's `unique()` values."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else value
