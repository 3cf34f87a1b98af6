"""Many studies through real daemons on a private RabbitMQ: time per hop, and each daemon's memory as they go. Linux."""

import argparse
import re
import tempfile
import time
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import quantiles

from deploy.private_broker import PrivateBroker
from tests.support.live import LiveFederation

_ALONE, _TOGETHER = 30, 10


def resident_megabytes(pid: int) -> float:
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def hop_milliseconds(federation: LiveFederation, run: str) -> list[float]:
    """From one party's sealing a relay to the next one's: commit, publish, deliver, open, compute."""
    entries = (entry for name in federation.names for entry in federation.entries(name, run) if entry.event == "sent")
    sealed = sorted(datetime.fromisoformat(entry.time) for entry in entries if entry.envelope.header.kind == "relay")
    return [(later - earlier).total_seconds() * 1000 for earlier, later in pairwise(sealed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    studies = parser.parse_args().studies
    with (
        tempfile.TemporaryDirectory() as scratch,
        PrivateBroker(Path(scratch, "broker")) as broker,
        LiveFederation(Path(scratch), broker, resend_seconds=60) as federation,
    ):
        federation.start().until_healthy()
        hops = []
        for _ in range(_ALONE):
            federation.client.wait(run := federation.submit())
            hops += hop_milliseconds(federation, run)
        cuts = quantiles(hops, n=20)
        print(f"One study at a time, {len(hops)} hops: median {cuts[9]:.0f} ms, 95th percentile {cuts[18]:.0f} ms")
        began = time.monotonic()
        for done in range(_TOGETHER, studies + 1, _TOGETHER):
            for run in [federation.submit() for _ in range(_TOGETHER)]:
                federation.client.wait(run)
            if done % 100 == 0:
                memory = (f"{name} {resident_megabytes(p.pid):.1f} MB" for name, p in federation.processes.items())
                print(f"{done} studies, {time.monotonic() - began:.0f} s: {', '.join(memory)}", flush=True)
        federation.until_quiet()
        for name in federation.names:
            size = sum(path.stat().st_size for path in Path(scratch, name, "state").glob("state.*"))
            print(f"{name} stores {size / (studies + _ALONE) / 1000:.0f} kB per study")
        print("All logs verify." if federation.verify_logs().sound else "A LOG DOES NOT VERIFY.")


if __name__ == "__main__":
    main()
