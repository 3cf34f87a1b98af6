"""Time `kmrelay study list` at a coordinator whose broker has been away: 2,000 studies, 6,000 unsent envelopes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from kmrelay_protocol.parsing import parse_study
from tests.support.parties import COORDINATOR, create_parties, open_parties
from tests.support.synthetic import site_data, study_settings

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        create_parties(Path(scratch), site_data())
        with open_parties(Path(scratch)) as parties, parties.coordinator.mail.database.transaction():
            for _ in range(2000):
                parties.coordinator.submit(parse_study(study_settings()))
            waiting = len(parties.coordinator.mail.outbox)
        command = [sys.executable, "-m", "kmrelay", "study", "list", "--dir", Path(scratch, COORDINATOR)]
        began = time.perf_counter()
        lines = subprocess.run(command, check=True, capture_output=True).stdout.count(b"\n")
        print(f"{waiting:,} envelopes wait. {lines:,} lines in {time.perf_counter() - began:.1f} s")
