"""Who belongs to a federation, and with which public keys."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.keys import PublicKeys, SecretKeys

Role = Literal["site", "coordinator"]


class Member(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """`keys` runs from oldest to newest and never shrinks, so old logs still verify.

    A replaced key still serves the runs that began with it. A revoked key, listed by fingerprint, serves nothing.
    """

    name: str
    role: Role
    keys: Annotated[tuple[PublicKeys, ...], Meta(min_length=1)]
    revoked: tuple[str, ...] = ()

    @property
    def current(self) -> PublicKeys | None:
        return self.usable(self.keys[-1].fingerprint)

    def usable(self, fingerprint: str) -> PublicKeys | None:
        return None if fingerprint in self.revoked else self.key(fingerprint)

    def key(self, fingerprint: str) -> PublicKeys | None:
        return next((key for key in self.keys if key.fingerprint == fingerprint), None)


class Card(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What a party hands to whoever builds the roster."""

    format: Literal[1]
    party: Member


class Roster(msgspec.Struct, frozen=True, forbid_unknown_fields=True, dict=True):
    format: Literal[1]
    federation: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}\Z")]
    parties: tuple[Member, ...]

    def __post_init__(self) -> None:
        for party in self.parties:
            schema.check_party_name(party.name)
        if len({party.name.casefold() for party in self.parties}) < len(self.parties):
            raise InputError("two parties have the same name. Give each its own.")
        fingerprints = [key.fingerprint for party in self.parties for key in party.keys]
        if len(set(fingerprints)) < len(fingerprints):
            raise InputError("one key is listed twice. Each party must create its own keys.")

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(msgspec.msgpack.encode(self)).hexdigest()[:32]

    def member(self, name: str) -> Member | None:
        return self._members.get(name)

    def usable(self, name: str, fingerprint: str) -> PublicKeys | None:
        return self._usable.get((name, fingerprint))

    @cached_property
    def _members(self) -> dict[str, Member]:
        return {party.name: party for party in self.parties}

    @cached_property
    def _usable(self) -> dict[tuple[str, str], PublicKeys | None]:
        return {
            (each.name, key.fingerprint): each.usable(key.fingerprint) for each in self.parties for key in each.keys
        }

    def current_fingerprint(self, name: str, role: Role) -> str | None:
        member = self.member(name)
        return member.current.fingerprint if member and member.role == role and member.current else None


def spaced(fingerprint: str) -> str:
    """In groups that can be read over the telephone."""
    return "-".join(fingerprint[start : start + 4] for start in range(0, len(fingerprint), 4))


def merge(roster: Roster, newcomer: Member) -> Roster:
    """Add a party, or take over its newer keys and revocations. Nothing that the roster knew is forgotten."""
    known = roster.member(newcomer.name)
    if known is not None:
        if known.role != newcomer.role:
            raise InputError(f"{known.name!r} is a {known.role} in the roster. A {newcomer.role} needs another name.")
        newcomer = Member(
            known.name,
            known.role,
            known.keys + tuple(key for key in newcomer.keys if key not in known.keys),
            tuple(sorted({*known.revoked, *newcomer.revoked})),
        )
    parties = [party for party in roster.parties if party is not known] + [newcomer]
    return Roster(1, roster.federation, tuple(sorted(parties, key=lambda party: party.name)))


def check_successor(earlier: Roster, later: Roster) -> None:
    """A roster only grows. One that forgot a key would break old logs; one that forgot a revocation would undo it."""
    if later.federation != earlier.federation:
        raise InputError(f"This party belongs to {earlier.federation!r}. Create another for {later.federation!r}.")
    for old in earlier.parties:
        new = later.member(old.name)
        if not new or (new.role, new.keys[: len(old.keys)]) != (old.role, old.keys) or {*old.revoked} - {*new.revoked}:
            raise InputError(
                f"That roster lacks keys or revocations of {old.name} that the pinned one has. It is older, or was "
                "built afresh: its keeper must add to the pinned one, and revoke a party rather than remove it."
            )


@dataclass(frozen=True)
class Identity:
    """One party's view: its name, its secret keys and the roster that it pinned."""

    name: str
    secrets: tuple[SecretKeys, ...]
    roster: Roster

    def secret(self, fingerprint: str) -> SecretKeys | None:
        usable = self.roster.usable(self.name, fingerprint)
        return next((key for key in self.secrets if key.public == usable), None)

    @property
    def log_key(self) -> SecretKeys:
        """The newest of this party's keys that the roster knows: a reader could verify no other."""
        member = self.roster.member(self.name)
        for public in reversed(member.keys if member else ()):
            for key in self.secrets:
                if key.public == public:
                    return key
        raise InputError(f"the roster holds none of the keys of {self.name!r}. Have its card added, and pin again.")
