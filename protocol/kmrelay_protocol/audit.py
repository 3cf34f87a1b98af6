"""The audit log's format: JSON Lines, each entry signed and chained to the one before by its hash.

    {"entry":{...},"signature":"..."}

In format 1, signature and hash cover the entry's bytes exactly as they stand in the line. In format 2 they cover them
up to the member "salt". From there on come the *details*: a message's content, and all free text. The signed part
holds their hash, so an entry verifies without them, and a reader finds each field in the same place in both formats.

A third member, "never_sent_in_clear", may follow. It is a site's own contribution to a masked sum, and can be a single
patient's values; so the entry holds only its salted hash, and an export is whole without it.
"""

import base64
import os
from dataclasses import dataclass
from typing import Any, Final, Literal

import msgspec
from msgspec.structs import asdict, replace

from kmrelay_protocol import codec
from kmrelay_protocol.envelope import Proof, sha256
from kmrelay_protocol.keys import PublicKeys, SecretKeys
from kmrelay_protocol.messages import Head, Hex32, Hex64

FORMAT: Final = 2
START = Head(0, "0" * 64)
_CONTEXTS = {1: b"kmrelay audit 1\0", 2: b"kmrelay audit 2\0"}
_NOTHING = msgspec.Raw()
_DETAILS_BEGIN = b',"salt":"'

Event = Literal["sent", "resent", "abandoned", "received", "refused", "suppressed", "decision", "checkpoint"]
How = Literal["typed", "password", "proxy"]
"""How a decision's `who` was established: on the command line, by a console password, or by a sign-on proxy."""


class Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`size` and `sha256` describe a message as the broker saw it. docs/formats.md explains each field."""

    format: Literal[1, 2]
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
    how: How | None = None
    count: int | None = None
    content: msgspec.Raw = _NOTHING
    own_contribution_sha256: str | None = None
    stands_for: Hex64 | None = None
    details_sha256: Hex64 | None = None
    salt: bytes | None = None

    @property
    def has_details(self) -> bool:
        return bool(self.content) or (self.study_name, self.reason, self.who, self.salt) != (None,) * 4

    @property
    def is_withheld(self) -> bool:
        """Whether it has details that this copy lacks."""
        return bool(self.stands_for or self.details_sha256) and not self.has_details


class _Details(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    salt: bytes | None = None
    study_name: str | None = None
    reason: str | None = None
    who: str | None = None
    content: msgspec.Raw = _NOTHING


_NO_DETAILS: dict[str, Any] = asdict(_Details())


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
    never_sent_in_clear: bytes = b""
    details: bytes = b""

    @property
    def head(self) -> Head:
        return Head(self.entry.seq, self.entry.stands_for or sha256(self.signed_bytes))

    @property
    def entry_bytes(self) -> bytes:
        """The entry as it stands in the line, with its details."""
        return b"%b,%b" % (self.signed_bytes[:-1], self.details[1:]) if self.details else self.signed_bytes

    def is_signed_by(self, key: PublicKeys) -> bool:
        entry, annex = self.entry, self.never_sent_in_clear
        return (
            key.has_signed(self.signature, _CONTEXTS[entry.format] + self.signed_bytes)
            and (not self.details or sha256(self.details) == entry.details_sha256)
            and (not annex or sha256(annex) == entry.own_contribution_sha256)
        )

    def line(self, with_own_contribution: bool = False) -> bytes:
        annex = self.never_sent_in_clear if with_own_contribution else b""
        tail = b',"never_sent_in_clear":' + annex if annex else b""
        return b'{"entry":%b,"signature":"%b"%b}' % (self.entry_bytes, base64.b64encode(self.signature), tail)


def sign(entry: Entry, key: SecretKeys, own_contribution: object = None) -> Record:
    annex = details = b""
    if own_contribution is not None:
        annex = codec.to_json({"salt": os.urandom(16), "own_contribution": own_contribution})
        entry = replace(entry, own_contribution_sha256=sha256(annex))
    if entry.format > 1 and entry.has_details:
        salt = entry.salt or os.urandom(16)
        details = codec.to_json(_Details(salt, entry.study_name, entry.reason, entry.who, entry.content))
        entry = replace(entry, salt=salt, details_sha256=sha256(details))
    data = codec.to_json(replace(entry, **_NO_DETAILS) if details else entry)
    return Record(entry, data, key.sign(_CONTEXTS[entry.format] + data), annex, details)


def without_details(record: Record, key: SecretKeys | None = None) -> Record | None:
    """The record with no content or free text. None where that takes the party's `key`, and there is none.

    A signature of format 1 covers the details. Such an entry gives way to a *stand-in*, signed now, which repeats its
    other fields and names its hash. Only the entry itself can show that the stand-in is true to it.
    """
    entry = replace(record.entry, **_NO_DETAILS)
    if entry.format > 1 or not record.entry.has_details:
        return Record(entry, record.signed_bytes, record.signature)
    return sign(replace(entry, format=FORMAT, key=key.fingerprint, stands_for=record.head.hash), key) if key else None


def parse(line: bytes) -> Record:
    """Raises ValueError for anything but one line exactly as `Record.line` writes it."""
    line = line.rstrip(b"\r\n")
    wrapper = codec.from_json(line, _Line)
    data, details = bytes(wrapper.entry), b""
    if data.startswith(b'{"format":2,') and (cut := data.find(_DETAILS_BEGIN)) > 0:
        data, details = data[:cut] + b"}", b"{" + data[cut + 1 :]
    entry = codec.from_json(data, Entry)
    if entry.has_details if entry.format > 1 else entry.stands_for or entry.details_sha256 or details:
        raise ValueError("the entry has a field that its format does not sign")
    if details:
        if entry.stands_for:
            raise ValueError("a stand-in has no details")
        entry = replace(entry, **asdict(codec.from_json(details, _Details)))
    record = Record(entry, data, wrapper.signature, bytes(wrapper.never_sent_in_clear), details)
    if record.line(with_own_contribution=True) != line:
        raise ValueError("the line has been reformatted")
    return record
