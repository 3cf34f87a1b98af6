"""Each method's distance from the pooled analysis, on public cohorts split in easy and hard ways.

The reference for known weights is the tests' own analysis of the pooled rows, which uses none of the engine's code.
For estimated weights it is exact `masked`, which the tests check by numerical differentiation.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import kmrelay
from benchmarks.public_cohorts import Settings, splits, studies
from kmrelay_protocol.errors import StudyError
from tests.support import pooled

METHODS = {
    "masked": ({"method": "masked"}, "known"),
    "spline": ({"method": "spline"}, "known"),
    "spline, estimated": ({"method": "spline"}, "estimated"),
    "min_cell 5, estimated": ({"method": "masked", "min_cell": 5}, "estimated"),
    "min_cell 11, estimated": ({"method": "masked", "min_cell": 11}, "estimated"),
    "paper": ({"method": "paper"}, "known"),
}
MEASURES = ["survival", "interpolated", "se", "z", "effects"]
_DOMINANT_SHARE = 0.1
_NO_LIMITS = {"min_patients_per_arm": 1, "min_patients_per_term": 0, "max_weight_share": 1}  # so that tiny sites run

Result = dict[str, Any]


def run(settings: Settings, sites: dict[str, pd.DataFrame], keys: Settings, variance: str) -> Result:
    model = {**settings["propensity"], "variance": variance}
    study = {**settings, **keys, "name": "accuracy", "sites": list(sites), "propensity": model}
    return kmrelay.run(study, sites, policy=_NO_LIMITS).to_dict()


def gaps(got: Result, want: Result) -> Iterator[tuple[str, float]]:
    """Estimates in the reference's standard errors, and standard errors as |ratio − 1|.

    Beyond |z| = 5, a gap in z is divided by |z| / 5.
    """
    for name in ("unweighted", "weighted"):
        ours, theirs = got[name], want[name]
        z = theirs["logrank"]["z"]
        yield "z", abs(ours["logrank"]["z"] - z) / max(1, abs(z) / 5)
        if (ratio := ours["hazard_ratio"])["estimate"] or got["method"] != "paper":
            reference = theirs["hazard_ratio"]
            yield "effects", abs(math.log(ratio["estimate"] / reference["estimate"])) / reference["se_log"]
            yield "se", abs(ratio["se_log"] / reference["se_log"] - 1)
        for arm, pooled_arm in zip(ours["arms"], theirs["arms"], strict=True):
            if mean := arm["rmst"]:
                yield "effects", abs(mean["estimate"] - pooled_arm["rmst"]["estimate"]) / pooled_arm["rmst"]["se"]
                yield "se", abs(mean["se"] / pooled_arm["rmst"]["se"] - 1)
            for mark, reference in zip(arm["landmarks"], pooled_arm["landmarks"], strict=True):
                gap = abs(mark["survival"] - reference["survival"]) / reference["se"]
                if mark.get("interpolated"):
                    yield "interpolated", gap
                else:
                    yield from (("survival", gap), ("se", abs(mark["se"] / reference["se"] - 1)))


def measure(rounds: int) -> Iterator[dict[str, object]]:
    """A row per run."""
    for name, settings, rows in studies():
        each = list(splits(settings, rows, rounds))
        known = pooled.analyse(settings, {"all": rows})
        references = {"known": known, "estimated": run(settings, each[0][1], {"method": "masked"}, "estimated")}
        weights = known["rows"].groupby("second").weight
        heaviest = (weights.max() / weights.sum()).max()
        for dealt, sites in each:
            for method, (keys, variance) in METHODS.items():
                kind = "dominant weight" if heaviest > _DOMINANT_SHARE else dealt
                row = {"study": name, "heaviest": heaviest, "dealt": dealt, "split": kind, "method": method}
                try:
                    result = run(settings, sites, keys, variance)
                except StudyError as error:
                    yield {**row, "stopped": str(error)}
                    continue
                worst = pd.DataFrame(gaps(result, references[variance])).groupby(0)[1].max()
                warned = any("much of the weight" in warning for warning in result["warnings"])
                yield {**row, "passes": result["passes"], "warned": warned, **worst}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="random splits into six sites, per study")
    parser.add_argument("--out", type=Path, help="a CSV file for every run's gaps")
    options = parser.parse_args()
    runs = pd.DataFrame(measure(options.rounds))
    runs = runs.reindex(columns=list(dict.fromkeys([*runs, *MEASURES, "stopped"])))
    if options.out:
        runs.to_csv(options.out, index=False)
    groups = runs.groupby(["method", "split"])
    table = (
        groups[MEASURES].max().assign(runs=groups.size(), stopped=groups.stopped.count(), warned=groups.warned.sum())
    )
    print("The worst gap over studies, splits, arms and landmarks, unweighted and weighted")
    print(table.to_string(float_format="{:.2g}".format, na_rep=""))


if __name__ == "__main__":
    main()
