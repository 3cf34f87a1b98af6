"""Time `kmrelay audit verify` on 100,000 entries, and show that its memory does not grow with the logs.

The logs are those of real studies on synthetic patients, repeated under fresh signatures until they are long enough.
Every entry holds an envelope, so each costs two signature checks, and every message has a receipt to match.

    python benchmarks/audit_verify.py [ENTRIES]
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path

from msgspec.structs import replace

from kmrelay.files.settings import to_toml
from kmrelay.store.audit_log import timestamp
from kmrelay_protocol import audit, envelope
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.roster import Member, Roster

TARGET_SECONDS = 30


def write_logs(folder: Path, messages: list[audit.Entry], entries: int) -> None:
    folder.mkdir()
    keys = {name: SecretKeys() for name in sorted({entry.party for entry in messages})}
    members = tuple(Member(name, "site", (key.public,)) for name, key in keys.items())
    (folder / "roster.toml").write_bytes(to_toml(Roster(1, "benchmark", members)))
    heads = dict.fromkeys(keys, audit.START)
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / f"{name}.jsonl").open("wb")) for name in keys}

        def append(party: str, entry: audit.Entry) -> None:
            place = {"seq": heads[party].seq + 1, "previous": heads[party].hash, "time": timestamp()}
            record = audit.sign(replace(entry, party=party, key=keys[party].fingerprint, **place), keys[party])
            heads[party] = record.head
            files[party].write(record.line() + b"\n")

        for sent in islice(cycle(messages), entries // 2):
            key, digest = keys[sent.party], os.urandom(32).hex()
            header = replace(sent.envelope.header, sender_key=key.fingerprint, audit_head=heads[sent.party])
            proof = envelope.Proof(header, digest, key.sign(envelope._signed_bytes(header, digest)))
            append(sent.party, replace(sent, envelope=proof, sha256=digest))
            append(sent.peer, replace(sent, envelope=proof, sha256=digest, event="received", peer=sent.party))
        for name in keys:
            append(name, audit.Entry(format=1, party="", seq=0, previous="", key="", time="", event="checkpoint"))


def measure(folder: Path, entries: int) -> float:
    command = [sys.executable, "-m", "kmrelay", "audit", "verify", "--roster", folder / "roster.toml", folder]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit("The logs did not verify.")
    size = sum(path.stat().st_size for path in folder.glob("*.jsonl"))
    print(
        f"{entries:>9,} entries, {size / 1e6:4.0f} MB: {seconds:5.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of "
        f"CPU), peak memory {usage.ru_maxrss / 1024:.0f} MB"
    )
    return seconds


def main(entries: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        demo = Path(scratch, "demo")
        # In a process of its own: a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-m", "kmrelay", "demo", "--out", demo], check=True, capture_output=True)
        lines = (line for path in demo.glob("audit/*.jsonl") for line in path.read_bytes().splitlines())
        messages = [entry for line in lines if (entry := audit.parse(line).entry).event == "sent"]
        for count in (entries // 10, entries):
            write_logs(Path(scratch, str(count)), messages, count)
            seconds = measure(Path(scratch, str(count)), count)
    if seconds > TARGET_SECONDS * entries / 100_000:
        sys.exit(f"Slower than the target of {TARGET_SECONDS} s per 100,000 entries.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
