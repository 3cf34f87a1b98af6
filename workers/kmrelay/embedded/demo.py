"""A synthetic study shaped like the paper's analysis A: rare clots, early after infection, confounded by age."""

from pathlib import Path

import numpy as np

from kmrelay.embedded import outputs
from kmrelay.embedded.running import run_study
from kmrelay.files.settings import read_study
from kmrelay.report.result import Result
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.study import Study

_HOSPITALS = {"north": (14_000, 49), "lakeside": (32_000, 55), "valley": (24_000, 52)}  # patients, mean age
_STUDY = """\
name = "Blood clots after vaccination and after infection (synthetic data)"
sites = ["north", "lakeside", "valley"]

[outcome]
time = "days"
event = "clot"
unit = "days"
resolution = 1
horizon = 90
landmarks = [7, 21, 42, 90]

[treatment]
column = "exposure"
arms = ["vaccine", "infection"]

[propensity]
numeric = ["age", "comorbidities"]
categorical = { sex = ["female", "male"] }
"""


def run_demo(out: Path, broker: str | None, recommended: bool = False) -> Result:
    """The study file and the data stay in `out / "synthetic"`, as a start for one's own."""
    inputs = out / "synthetic"
    return run_study(write_inputs(inputs, recommended), inputs, out, broker, Policy())


def write_inputs(inputs: Path, recommended: bool) -> Study:
    """The study file, and a CSV file named after each hospital. Unless `recommended`, it has the paper's two passes."""
    outputs.prepare(inputs)
    study = _STUDY
    if recommended:
        study = study.replace("\n\n", '\nmethod = "masked"\nmin_cell = 5\n\n', 1) + 'variance = "estimated"\n'
    (inputs / "study.toml").write_text(study, encoding="utf-8")
    random = np.random.default_rng(2021)
    for hospital, (patients, mean_age) in _HOSPITALS.items():
        (inputs / f"{hospital}.csv").write_text(_patients(random, patients, mean_age), encoding="utf-8")
    return read_study(inputs / "study.toml")


def _patients(random: np.random.Generator, count: int, mean_age: float) -> str:
    age = random.normal(mean_age, 16, count).clip(18, 95).round()
    comorbidities = random.poisson(np.exp(0.02 * (age - 55)))
    male = random.random(count) < 0.47
    infected = random.random(count) < 1 / (1 + np.exp(1.7 + 0.03 * (age - 50) + 0.12 * comorbidities - 0.2 * male))
    by_three_weeks = np.where(infected, 0.02, 0.0007) * np.exp(0.03 * (age - 50) + 0.2 * comorbidities)
    clot_day = np.ceil(21 * (random.exponential(size=count) / by_three_weeks) ** np.where(infected, 2.2, 1.1))
    second_dose = ~infected & (random.random(count) < 0.6)
    last_day = np.where(second_dose, random.choice([21, 28], count), random.integers(10, 240, count))
    columns = (
        np.minimum(clot_day, last_day).astype(int),
        (clot_day <= last_day).astype(int),
        np.where(infected, "infection", "vaccine"),
        age.astype(int),
        comorbidities,
        np.where(male, "male", "female"),
    )
    rows = (",".join(map(str, row)) for row in zip(*(column.tolist() for column in columns), strict=True))
    return "\n".join(["days,clot,exposure,age,comorbidities,sex", *rows, ""])
