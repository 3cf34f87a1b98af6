"""Time, peak memory and largest envelope of a whole `kmrelay run`, by rows and by sites, beside the pooled analysis."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import tomli_w

SHAPES = ["10000x3", "1000000x3", "10000000x3", "1000000x10", "1000000x100"]
METHODS = {
    "spline": {"method": "spline"},
    "masked": {"method": "masked"},
    "min_cell": {"method": "masked", "min_cell": 5},
    "paper": {"method": "paper"},
}
_REGIONS = ["city", "town", "rural", "remote"]


def write_cohort(folder: Path, rows: int, sites: int, wide: bool = False) -> None:
    """Synthetic: about 0.5% incidence in whole days, five covariates, 20 landmarks.

    A `wide` cohort also has a column of three arms, and one with competing events.
    """
    import numpy as np
    import pandas as pd

    random, count = np.random.default_rng(7), rows // sites
    for site in range(sites):
        age, illnesses = random.integers(18, 95, count), random.poisson(1.2, count)
        exposed = random.logistic(size=count) > 2.2 + 0.02 * (age - 55) + 0.15 * illnesses
        onset = np.ceil(random.weibull(0.6, count) * np.where(exposed, 2e4, 8e5) * np.exp(-0.03 * (age - 55)))
        last_seen = np.where(random.random(count) < 0.6, 28, random.integers(1, 180, count))
        columns = {
            "days": np.minimum(onset, last_seen).astype(int),
            "event": (onset <= last_seen).astype(int),
            "arm": np.where(exposed, "exposed", "unexposed"),
            "age": age,
            "illnesses": illnesses,
            "contacts": random.poisson(5, count),
            "sex": random.choice(["F", "M"], count),
            "region": random.choice(_REGIONS, count, p=[0.5, 0.3, 0.15, 0.05]),
        }
        if wide:
            columns["three"] = np.where(~exposed & (random.random(count) < 0.3), "other", columns["arm"])
            columns["cause"] = np.where(~(onset <= last_seen) & (random.random(count) < 0.01), 2, columns["event"])
        pd.DataFrame(columns).to_csv(folder / f"site{site}.csv", index=False)


def write_study(folder: Path, sites: int, method: str, wide: bool = False) -> None:
    study = {
        "name": "benchmark",
        **METHODS[method],
        "sites": [f"site{site}" for site in range(sites)],
        "outcome": {
            "time": "days",
            "event": "event",
            "resolution": 1,
            "horizon": 100,
            "landmarks": [*range(5, 101, 5)],
        },
        "treatment": {"column": "arm", "arms": ["unexposed", "exposed"]},
        "propensity": {
            "numeric": ["age", "illnesses", "contacts"],
            "categorical": {"sex": ["F", "M"], "region": _REGIONS},
        },
    }
    if method == "min_cell":
        study["propensity"]["variance"] = "estimated"
    if wide:
        study["outcome"] |= {"event": "cause", "competing_values": [2]}
        study["treatment"] = {"column": "three", "arms": ["unexposed", "exposed", "other"]}
        study["subgroups"] = {"categorical": {"sex": ["F", "M"]}}
    (folder / "study.toml").write_text(tomli_w.dumps(study))


def cost(repeats: int, *arguments: object) -> tuple[float, float]:
    """Median wall seconds and peak megabytes of a Python process."""
    seconds, megabytes = [], []
    for _ in range(repeats):
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            sys.exit(f"This failed: {arguments}")
        seconds.append(time.perf_counter() - began)
        megabytes.append(usage.ru_maxrss / 1024)
    return median(seconds), median(megabytes)


def largest_relay(out: Path) -> int:
    with (out / "audit" / "site1.jsonl").open() as log:
        entries = (json.loads(line)["entry"] for line in log)
        return max(e["size"] for e in entries if e["event"] == "sent" and e["envelope"]["header"]["kind"] == "relay")


def compare_designs(repeats: int) -> None:
    print("| Method | Plain: passes, seconds | Three arms, competing events, two subgroups | Ratio |")
    print("|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch), Path(scratch, "out")
        write_cohort(folder, 1_000_000, 3, wide=True)
        for method in ("spline", "masked", "min_cell"):
            cells, times = [], []
            for wide in (False, True):
                write_study(folder, 3, method, wide)
                times.append(
                    cost(repeats, "-m", "kmrelay", "run", folder / "study.toml", "--data", folder, "--out", out)[0]
                )
                cells.append(f"{json.loads((out / 'result.json').read_text())['passes']}, {times[-1]:.1f}")
            print(f"| `{method}` | {' | '.join(cells)} | {times[1] / times[0]:.1f}× |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=SHAPES, metavar="ROWSxSITES")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--designs", action="store_true", help="instead, set a wider study beside the plain one")
    options = parser.parse_args()
    if options.designs:
        compare_designs(options.repeats)
        return
    print("| Rows | Sites | Method | Passes | Seconds | Peak MB | Against pooled: time, memory | Largest relay |")
    print("|--:|--:|---|--:|--:|--:|---|--:|")
    for shape in options.shapes:
        rows, sites = map(int, shape.split("x"))
        with tempfile.TemporaryDirectory() as scratch:
            folder, out = Path(scratch), Path(scratch, "out")
            with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
                pool.submit(write_cohort, folder, rows, sites).result()
            write_study(folder, sites, "spline")
            pooled = cost(options.repeats, "-m", "benchmarks.pooled", folder)
            print(f"| {rows:,} | {sites} | pooled | | {pooled[0]:.1f} | {pooled[1]:.0f} | | |", flush=True)
            for method in options.methods:
                write_study(folder, sites, method)
                ours = cost(
                    options.repeats, "-m", "kmrelay", "run", folder / "study.toml", "--data", folder, "--out", out
                )
                passes = json.loads((out / "result.json").read_text())["passes"]
                print(
                    f"| {rows:,} | {sites} | `{method}` | {passes} | {ours[0]:.1f} | {ours[1]:.0f} | "
                    f"{ours[0] / pooled[0]:.2f}×, {ours[1] / pooled[1]:.2f}× | {largest_relay(out) / 1000:.0f} kB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
