"""Time the console's pages for a site with 100,000 entries in its log, from a console that has just started.

The entries are those of real studies on synthetic patients, repeated until the log is long enough.

    python -m benchmarks.console_pages [ENTRIES]
"""

import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data
from tests.workers.console.front import add_account, signed_in, start

TARGET_SECONDS = 1
_COPIED = ("peer", "size", "sha256", "envelope", "content", "code", "who", "reason", "study", "study_name")


def main(entries: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        create_parties(home, site_data(), approve_all=True)
        with open_parties(home) as parties:
            first, log = parties.submit(method="masked", min_cell=5), parties.sites["north"].mail.log
            models = [entry for entry in parties.entries("north") if entry.run]
            with parties.sites["north"].mail.database.transaction():
                for number, entry in enumerate(islice(cycle(models), entries)):
                    copied = {key: getattr(entry, key) for key in _COPIED}
                    log.append(entry.event, run=f"{number // len(models):032x}", **copied)
            waiting = parties.submit(eligibility=[{"column": "age", "min": 50}])
        add_account(home / "north", "Ada")
        client, slowest = signed_in(start(home / "north")), 0.0
        filters = ("", "?event=refused", "?text=nowhere", f"?run={first}", "/5", f"/report?run={first}", "/report")
        for page in ("/", f"/studies/{waiting}", "/rules", "/limits", *(f"/log{each}" for each in filters)):
            began = time.perf_counter()
            status = client.get(page).status_code
            slowest = max(slowest, seconds := time.perf_counter() - began)
            print(f"{seconds:5.2f} s  {status}  {page}")
    if slowest > TARGET_SECONDS:
        sys.exit(f"Slower than the target of {TARGET_SECONDS} s.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
