"""Build a roster from cards, and pin one."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import msgspec

from kmrelay.files.settings import read_settings, to_toml
from kmrelay.files.writing import write_file
from kmrelay.home.folder import Folder, pinned
from kmrelay.store.audit_log import AuditLog
from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.roster import Card, Identity, Member, Roster, check_successor, merge


def build(path: Path, federation: str | None, cards: Sequence[Path]) -> Roster:
    """Adds to the roster at `path`, if there is one."""
    if path.exists():
        roster = read_settings(path, Roster)
        if federation not in (None, roster.federation):
            raise InputError(f"{path} is the roster of {roster.federation!r}. Choose another --out.")
    elif federation is None:
        raise InputError(f"There is no {path} to add to. Give --federation NAME to start a roster.")
    else:
        roster = empty(federation)
    roster = with_members(roster, [read_settings(card, Card).party for card in cards])
    write_file(path, to_toml(roster))
    return roster


def revoke(path: Path, party: str, fingerprint: str | None) -> Roster:
    roster = revoked(read_settings(path, Roster), party, fingerprint)
    write_file(path, to_toml(roster))
    return roster


def pin(folder: Folder, path: Path, fingerprint: str) -> Roster:
    roster = read_settings(path, Roster)
    confirm(path, roster.fingerprint, fingerprint)
    trust(folder, roster, path)
    return roster


def empty(federation: str) -> Roster:
    try:
        return msgspec.convert({"format": 1, "federation": federation, "parties": []}, Roster)
    except msgspec.ValidationError:
        raise InputError("Name the federation with up to 64 ASCII letters, digits, '-' and '_'.") from None


def with_members(roster: Roster, members: Sequence[Member]) -> Roster:
    for member in members:
        if any(other.name == member.name and not set(other.keys) & set(member.keys) for other in members):
            raise InputError(f"Two cards with different keys are named {member.name!r}. Each party needs its own name.")
        roster = merge(roster, member)
    return roster


def revoked(roster: Roster, party: str, fingerprint: str | None) -> Roster:
    """Without `fingerprint`, all the party's keys: it has left the federation."""
    member = roster.member(party)
    if member is None:
        names = [member.name for member in roster.parties]
        raise InputError(
            f"The roster has no party {party!r}.{schema.suggestion(party, names)} It has: {', '.join(names)}."
        )
    doomed = [key.fingerprint for key in member.keys if fingerprint is None or key.fingerprint == bare(fingerprint)]
    if not doomed:
        raise InputError(f"{party} has no key {fingerprint!r}. `kmrelay roster show` lists its keys.")
    return merge(roster, msgspec.structs.replace(member, revoked=tuple(doomed)))


def confirm(path: Path, fingerprint: str, typed: str) -> None:
    if fingerprint != bare(typed):
        raise InputError(
            f"{path} does not have that fingerprint. Check what you typed; if it is right, the file was changed on "
            "its way, so ask for it again."
        )


def trust(folder: Folder, roster: Roster, path: Path) -> None:
    """Pin a roster that was read from `path`. A running daemon takes it up with its next transaction."""
    config = folder.config
    member = roster.member(config.name)
    if member is None or member.role != config.role:
        raise InputError(f"{path} has no {config.role} named {config.name!r}. Send {folder.card_file} to its keeper.")
    if member.keys[-1] not in [key.public for key in folder.secrets]:
        raise InputError(f"The newest key that {path} lists for {config.name} is not ours. Tell the roster's keeper.")
    with closing(folder.open_database()) as database, database.transaction():
        if earlier := pinned(database).get("roster"):
            check_successor(earlier, roster)
        pinned(database).put("roster", roster)
        keys = {party.name: party.current and party.current.fingerprint for party in roster.parties}
        log = AuditLog(database, Identity(config.name, folder.secrets, roster))
        why = f"roster {roster.fingerprint}"
        log.append("decision", code="roster pinned", who="administrator", reason=why, content={"keys": keys})
    write_file(folder.roster_file, to_toml(roster))


def bare(fingerprint: str) -> str:
    return "".join(filter(str.isalnum, fingerprint)).lower()
