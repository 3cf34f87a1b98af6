"""A full protocol on a synthetic registry whose truth is known, beside the same study with one key left out.

    python examples/registry.py [OUT]

Drug B has no effect on bleeding, and drug C lowers its hazard to 0.7. The hospitals that prefer B and C also see more
bleeding, and many patients die first. No patient or hospital here is real.
"""

import copy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import kmrelay

STUDY = tomllib.loads(Path(__file__).with_name("registry.toml").read_text())
HABITS = {"north": -1.0, "east": -0.3, "south": 0.3, "west": 1.0}
RATIOS = np.array([1.0, 1.0, 0.7])


def hospital(habit, random, count=5000):
    age = random.normal(70, 10, count).round()
    odds = np.array([[0], [1], [1]]) * (habit + 0.03 * (age - 70))
    drug = (odds + random.gumbel(size=odds.shape)).argmax(axis=0)
    bleed = random.exponential(3000 * np.exp(-0.6 * habit - 0.02 * (age - 70)) / RATIOS[drug])
    ends = np.ceil([bleed, random.exponential(1200, count), random.uniform(200, 1500, count)])
    patients = pd.DataFrame(
        {
            "registered": np.where(random.random(count) < 0.7, 0, random.integers(1, 120, count)),
            "days": ends.min(axis=0),
            "status": np.array(["bleed", "death", "alive"])[ends.argmin(axis=0)],
            "drug": np.array(["A", "B", "C"])[drug],
            "age": age,
            "sex": random.choice(["F", "M"], count),
            "creatinine": np.where(random.random(count) < 0.15, np.nan, random.normal(90, 15, count).round()),
        }
    )
    return patients.query("registered < days")  # the others never reached the registry


def true_risk(random):
    """Of bleeding within two years on drug A, among the eligible."""
    age = random.normal(70, 10, 100_000).round()
    hazard = np.exp(0.6 * np.array([*HABITS.values()])[:, None] + 0.02 * (age[age >= 50] - 70)) / 3000
    either = hazard + 1 / 1200
    return np.mean(hazard / either * -np.expm1(-either * 730))


def headline(result):
    weighted = result.to_dict()["weighted"]
    numbers = {f"hazard ratio, {each['arm']}": each["hazard_ratio"] for each in weighted["comparisons"]}
    numbers["two-year risk, A"] = weighted["arms"][0]["landmarks"][-1]["cumulative_incidence"]
    return {name: "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**each) for name, each in numbers.items()}


def main(out="kmrelay-registry"):
    random = np.random.default_rng(2027)
    data = {name: hospital(habit, random) for name, habit in HABITS.items()}
    no_sites, no_deaths = copy.deepcopy(STUDY), copy.deepcopy(STUDY)
    del no_sites["propensity"]["site_effects"]
    no_deaths["outcome"]["censored_values"] += no_deaths["outcome"].pop("competing_values")

    result = kmrelay.run(STUDY, data, out=out)
    others = {"no site_effects": kmrelay.run(no_sites, data), "deaths censored": kmrelay.run(no_deaths, data)}
    comparison = pd.DataFrame({name: headline(each) for name, each in {"the protocol": result, **others}.items()})
    comparison["truth"] = [f"{value:.2f}" for value in (*RATIOS[1:], true_risk(random))]
    print(result.summary(), comparison.to_string(), f"The report: {out}/report.html", sep="\n\n")
    return comparison, others["no site_effects"].to_dict()["warnings"]


if __name__ == "__main__":
    main(*sys.argv[1:])
