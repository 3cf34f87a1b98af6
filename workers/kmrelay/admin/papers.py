"""The two files by which a party joins: its request, and the welcome that comes back. Both are public."""

import hashlib
from typing import Literal, Self

import msgspec

from kmrelay.admin import certificates
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.roster import Member, Roster


class Request(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Signed by the party's newest key, so that one confirmed fingerprint vouches for the whole of it."""

    format: Literal[1]
    certificate_request: str
    signature: bytes
    party: Member

    @classmethod
    def signed(cls, party: Member, certificate_request: str, key: SecretKeys) -> Self:
        return cls(1, certificate_request, key.sign(_to_sign(party, certificate_request)), party)

    @property
    def is_signed(self) -> bool:
        return self.party.keys[-1].has_signed(self.signature, _to_sign(self.party, self.certificate_request))


class Welcome(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    format: Literal[1]
    party: str
    authority: str
    certificate: str
    roster: Roster


def federation_fingerprint(roster: Roster, authority: str) -> str:
    """The same for every member. It covers whom they trust: each other's keys, and the authority."""
    parts = (b"kmrelay federation 1\0", roster.fingerprint.encode(), certificates.digest(authority))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]


def _to_sign(party: Member, certificate_request: str) -> bytes:
    """Without white space, which mail and editors change."""
    return b"kmrelay request 1\0" + msgspec.msgpack.encode((party, "".join(certificate_request.split())))
