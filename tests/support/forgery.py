"""Audit logs as a party that holds its own keys could write them."""

from msgspec.structs import replace

from kmrelay.store.audit_log import timestamp
from kmrelay_protocol import audit


def entries_of(path):
    """Without the checkpoint."""
    return [audit.parse(line).entry for line in path.read_bytes().splitlines()][:-1]


def signed_lines(entries, key, exported=None):
    """Numbered, chained and signed afresh, with a checkpoint, so that each line is sound by itself."""
    closing = audit.Entry(
        format=1, party=entries[0].party, seq=0, previous="", key="", time=exported or timestamp(), event="checkpoint"
    )
    lines, head = [], audit.START
    for entry in (*entries, closing):
        record = audit.sign(replace(entry, seq=head.seq + 1, previous=head.hash, key=key.fingerprint), key)
        lines.append(record.line() + b"\n")
        head = record.head
    return lines
