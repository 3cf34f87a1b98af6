"""Seal and open envelopes.

Untrusted bytes become a message in this order, and nothing is decrypted before the last step:

1. `verify`: size, layout, and the sender's signature over header and ciphertext. Gives a `Verified`.
2. `rules.check`: is this sender due to say this, to us, now?
3. `unseal`: decrypt, with the header bound in, into a strict schema.
"""

import hashlib
from dataclasses import dataclass
from typing import Annotated

import msgspec
from msgspec import Meta

from kmrelay_protocol import codec, limits
from kmrelay_protocol.errors import RefusalError, StudyError
from kmrelay_protocol.keys import PublicKeys
from kmrelay_protocol.messages import BODIES, Header, Hex64, Message, Strict
from kmrelay_protocol.roster import Identity, Roster

VERSION = 1
_SIGNING_CONTEXT = b"kmrelay envelope 1\0"
_ENCRYPTION_CONTEXT = b"kmrelay content 1\0"


class _Versioned(msgspec.Struct, frozen=True):
    version: int


class _Wire(Strict, frozen=True):
    version: int
    header: Header
    ciphertext: bytes
    signature: Annotated[bytes, Meta(min_length=64, max_length=64)]


class Proof(Strict, frozen=True):
    """What a log keeps of an envelope: with the roster, enough to check the sender's signature again."""

    header: Header
    ciphertext_sha256: Hex64
    signature: bytes

    def is_signed_by(self, key: PublicKeys) -> bool:
        return key.has_signed(self.signature, _signed_bytes(self.header, self.ciphertext_sha256))


@dataclass(frozen=True)
class Verified:
    """An envelope that a member of the roster signed. Only `verify` makes one."""

    proof: Proof
    _ciphertext: bytes

    @property
    def header(self) -> Header:
        return self.proof.header


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def seal(header: Header, message: Message, identity: Identity) -> tuple[bytes, Proof]:
    secret = identity.secret(header.sender_key)
    recipient = identity.roster.usable(header.recipient, header.recipient_key)
    if secret is None or recipient is None:
        party = header.sender if secret is None else header.recipient
        raise StudyError(f"The key that {party} had for this run is revoked or unknown. Submit the study again.")
    ciphertext = recipient.encrypt(codec.pack(message), _encryption_context(header))
    digest = sha256(ciphertext)
    signature = secret.sign(_signed_bytes(header, digest))
    data = codec.pack(_Wire(VERSION, header, ciphertext, signature))
    if len(data) > limits.MAX_ENVELOPE_BYTES:
        raise StudyError("An envelope would pass the size limit. Use a coarser resolution or fewer covariates.")
    return data, Proof(header, digest, signature)


def verify(data: bytes, roster: Roster) -> Verified:
    """Reasons quote nothing from the bytes: a stranger must not be able to write into our logs."""
    if len(data) > limits.MAX_ENVELOPE_BYTES:
        raise RefusalError("too-large", f"larger than {limits.MAX_ENVELOPE_BYTES} bytes")
    try:
        if codec.unpack(data, _Versioned).version != VERSION:
            raise RefusalError("version", f"not an envelope of version {VERSION}; the sender may run a newer kmrelay")
        wire = codec.unpack_exactly(data, _Wire)
    except ValueError:
        raise RefusalError("malformed", "not a kmrelay envelope") from None
    header = wire.header
    member = roster.member(header.sender)
    if member is None:
        raise RefusalError("unknown-sender", "the sender is not in the roster")
    key = member.usable(header.sender_key)
    if key is None:
        raise RefusalError("unknown-key", f"claims to come from {member.name}, under a revoked or unknown key")
    proof = Proof(header, sha256(wire.ciphertext), wire.signature)
    if not proof.is_signed_by(key):
        raise RefusalError("bad-signature", f"claims to come from {member.name}, but is forged or was altered")
    return Verified(proof, wire.ciphertext)


def header_of(data: bytes) -> Header:
    """Of an envelope that this party sealed itself. It checks nothing."""
    return codec.unpack(data, _Wire).header


def unseal(envelope: Verified, identity: Identity) -> Message:
    header = envelope.header
    secret = identity.secret(header.recipient_key)
    plaintext = secret.decrypt(envelope._ciphertext, _encryption_context(header)) if secret else None
    if plaintext is None:
        raise RefusalError("undecryptable", "not encrypted to a usable key of ours under this header")
    try:
        return codec.unpack_exactly(plaintext, BODIES[header.kind])
    except ValueError:
        raise RefusalError("bad-content", f"the content is no valid {header.kind} message") from None


def _signed_bytes(header: Header, ciphertext_sha256: str) -> bytes:
    """Signing the ciphertext's hash lets a log prove the signature without holding the ciphertext."""
    return _SIGNING_CONTEXT + codec.pack(header) + bytes.fromhex(ciphertext_sha256)


def _encryption_context(header: Header) -> bytes:
    return _ENCRYPTION_CONTEXT + hashlib.sha256(codec.pack(header)).digest()
