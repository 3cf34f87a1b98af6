"""The audit log's format: JSON Lines, each entry signed and chained to the one before by its hash.

    {"entry":{...},"signature":"..."}

Signature and hash cover the entry's bytes exactly as they stand in the line, so no reader needs to re-encode JSON.
A third member, "never_sent_in_clear", may follow. It is a site's own contribution to a masked sum, and can be a single
patient's values; so the entry holds only its salted hash, and an export is whole without it.
"""

import base64
import os
from dataclasses import dataclass
from typing import Literal

import msgspec

from kmrelay_protocol import codec
from kmrelay_protocol.envelope import Proof, sha256
from kmrelay_protocol.keys import PublicKeys, SecretKeys
from kmrelay_protocol.messages import Head, Hex32, Hex64

START = Head(0, "0" * 64)
_CONTEXT = b"kmrelay audit 1\0"
_NOTHING = msgspec.Raw()

Event = Literal["sent", "resent", "abandoned", "received", "refused", "suppressed", "decision", "checkpoint"]


class Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`size` and `sha256` describe a message as the broker saw it. docs/formats.md explains each field."""

    format: Literal[1]
    party: str
    seq: int
    previous: Hex64
    key: Hex32
    time: str
    event: Event
    run: str | None = None
    study: str | None = None
    study_name: str | None = None
    peer: str | None = None
    size: int | None = None
    sha256: str | None = None
    envelope: Proof | None = None
    code: str | None = None
    reason: str | None = None
    who: str | None = None
    count: int | None = None
    content: msgspec.Raw = _NOTHING
    own_contribution_sha256: str | None = None


class _Line(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    entry: msgspec.Raw
    signature: bytes
    never_sent_in_clear: msgspec.Raw = _NOTHING


@dataclass(frozen=True)
class Record:
    """A line that has been parsed, which says nothing yet about who wrote it."""

    entry: Entry
    signed_bytes: bytes
    signature: bytes
    never_sent_in_clear: bytes

    @property
    def head(self) -> Head:
        return Head(self.entry.seq, sha256(self.signed_bytes))

    def is_signed_by(self, key: PublicKeys) -> bool:
        annex = self.never_sent_in_clear
        return key.has_signed(self.signature, _CONTEXT + self.signed_bytes) and (
            not annex or sha256(annex) == self.entry.own_contribution_sha256
        )

    def line(self, with_own_contribution: bool = False) -> bytes:
        annex = self.never_sent_in_clear if with_own_contribution else b""
        tail = b',"never_sent_in_clear":' + annex if annex else b""
        return b'{"entry":%b,"signature":"%b"%b}' % (self.signed_bytes, base64.b64encode(self.signature), tail)


def sign(entry: Entry, key: SecretKeys, own_contribution: object = None) -> Record:
    annex = b""
    if own_contribution is not None:
        annex = codec.to_json({"salt": os.urandom(16), "own_contribution": own_contribution})
        entry = msgspec.structs.replace(entry, own_contribution_sha256=sha256(annex))
    data = codec.to_json(entry)
    return Record(entry, data, key.sign(_CONTEXT + data), annex)


def parse(line: bytes) -> Record:
    """Raises ValueError for anything but one line exactly as `Record.line` writes it."""
    line = line.rstrip(b"\r\n")
    wrapper = codec.from_json(line, _Line)
    data = bytes(wrapper.entry)
    record = Record(codec.from_json(data, Entry), data, wrapper.signature, bytes(wrapper.never_sent_in_clear))
    if record.line(with_own_contribution=True) != line:
        raise ValueError("the line has been reformatted")
    return record
