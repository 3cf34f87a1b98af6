"""Four synthetic patients, and what they must be read as."""

import io

import pandas as pd

from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings

HEADER = "days,died,drug,age,sex\n"
BODY = "5,1,old,61.5,F\n1022,0,new,70,M\n0,0,old,48.25,M\n30,1,new,55,F\n"
CLEAN = HEADER + BODY
PATIENTS = [(5, True, 0, 61.5, 0), (1022, False, 1, 70, 1), (0, False, 0, 48.25, 1), (30, True, 1, 55, 0)]
STUDY = """name = "synthetic"
sites = ["north", "east", "west"]
[outcome]
time = "days"
event = "died"
unit = "days"
resolution = 1
horizon = 100
landmarks = [10, 50, 100]
[treatment]
column = "drug"
arms = ["old", "new"]
[propensity]
numeric = ["age"]
categorical = { sex = ["F", "M"] }
"""


def study(**changes):
    return parse_study(study_settings(**changes))


def with_levels(*levels):
    return study(propensity={"categorical": {"sex": list(levels)}})


def frame(**columns):
    return pd.read_csv(io.StringIO(CLEAN)).assign(**columns)


def table(delimiter=",", **columns):
    return frame(**columns).to_csv(index=False, sep=delimiter, lineterminator="\n")


def rows_of(cohort):
    columns = (cohort.time, cohort.event, cohort.arm, *cohort.numeric, *cohort.categorical)
    return list(zip(*(column.tolist() for column in columns), strict=True))
