"""What a party last heard of each other party."""

import time
from typing import NamedTuple

from kmrelay.store.database import Database


class Peer(NamedTuple):
    """`our_key` is the one that it last wrote to. Its clock is at least `clock_lead` seconds ahead, or behind."""

    name: str
    heard: float
    our_key: str
    clock_lead: float | None


def known_peers(database: Database) -> list[Peer]:
    return [Peer(*row) for row in database.execute("SELECT name, heard, our_key, clock_lead FROM peers ORDER BY name")]


def note_contact(database: Database, name: str, our_key: str, ack: bytes | None) -> None:
    """`ack` is our answer, if it got one."""
    database.execute(
        "INSERT INTO peers (name, heard, our_key, ack) VALUES (?, ?, ?, ?) ON CONFLICT (name) DO UPDATE "
        "SET heard = excluded.heard, our_key = excluded.our_key, ack = coalesce(excluded.ack, ack)",
        *(name, time.time(), our_key, ack),
    )


def note_clock(database: Database, name: str, their_time: float, asked: float) -> None:
    """The peer read its clock at some moment between `asked` and now, so a message's delay is never taken for skew."""
    lead = max(their_time - time.time(), 0) + min(their_time - asked, 0)
    database.execute("UPDATE peers SET clock_lead = ? WHERE name = ?", lead, name)


def latest_acks(database: Database) -> list[bytes]:
    return [ack for (ack,) in database.execute("SELECT ack FROM peers WHERE ack IS NOT NULL")]
