"""The one path of every message: open, check, handle, seal, commit, publish.

`receive` commits the inbox entry, the new state, the audit entries and the outgoing envelopes in one transaction. The
caller acknowledges to the broker afterwards, and publishes from the outbox, so a crash anywhere repeats a step
harmlessly or not at all.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

import msgspec

from kmrelay.mail.refusals import Refusals
from kmrelay.store import peers
from kmrelay.store.audit_log import AuditLog
from kmrelay.store.database import Database
from kmrelay.store.notices import Notices
from kmrelay.store.outbox import Outbox, unacknowledged
from kmrelay_protocol import envelope as envelopes
from kmrelay_protocol import rules
from kmrelay_protocol.audit import Event
from kmrelay_protocol.envelope import Verified, sha256
from kmrelay_protocol.errors import RefusalError, StudyError
from kmrelay_protocol.messages import Ack, Header, Message, Propose
from kmrelay_protocol.roster import Identity
from kmrelay_protocol.rules import Run

RunState = TypeVar("RunState", bound=Run)
_GRACE_SECONDS = 5  # for the acks that are on their way

_logger = logging.getLogger("kmrelay")
_logger.addHandler(logging.NullHandler())


def unreadable_reason(party: str) -> str:
    return f"{party} could not read a message of this study. Check that all parties run the same version of kmrelay."


class Mailroom:
    def __init__(self, identity: Identity, database: Database, resend_seconds: float = 60) -> None:
        self.identity, self.database = identity, database
        self.log = AuditLog(database, identity)
        self.outbox = Outbox(database, self.log, resend_seconds)
        self.refusals, self.notices = Refusals(database, self.log), Notices(database)

    def adopt(self, identity: Identity) -> None:
        """Go on under a newly pinned roster."""
        self.log.adopt(identity)
        self.identity, self.refusals.last_unknown_key = identity, None

    def announce_return(self) -> None:
        """Repeat the latest ack to each peer. That tells it to repeat now whatever was lost or refused here."""
        with self.database.transaction():
            for ack in peers.latest_acks(self.database):
                header, roster = envelopes.header_of(ack), self.identity.roster
                peer = roster.member(header.recipient)
                if peer and peer.current and roster.usable(header.sender, header.sender_key):
                    self.outbox.add(ack, header.run, "ack", header.recipient, sent_before=True)

    def send(self, run: Run, recipient: str, message: Message, number: int = 0, own: object = None) -> None:
        """Log and queue a message. Raises StudyError if a key of the run is no longer usable."""
        name = self.identity.name
        keys = (name, run.keys[name], recipient, run.keys[recipient])
        header = Header(message.kind, *keys, run.study.digest, run.id, number, run.chain.index(name), self.log.head)
        self._post(header, message, run, own)

    def receive(
        self,
        data: bytes,
        find_run: Callable[[str], RunState | None],
        handle: Callable[[RunState | None, Header, Message], None],
    ) -> None:
        """Raises only if the store fails, and then has changed nothing: the message must be delivered again."""
        with self.database.transaction():
            try:
                envelope = envelopes.verify(data, self.identity.roster)
            except RefusalError as refusal:
                self.refusals.record(refusal, data)
                return
            run = find_run(envelope.header.run)
            try:
                with self.database.transaction():
                    message = self._open(envelope, data, run)
                    about = rules.open_run(envelope.header, message) if isinstance(message, Propose) else run
                    self._record("received", envelope.proof, data, message, about)
                    if not isinstance(message, Ack) or (message.unreadable and run):
                        handle(run, envelope.header, message)
                    self._remember(envelope.header, data, about, taken=True)
            except RefusalError as refusal:
                self._refuse(refusal, envelope, data, run)

    def _open(self, envelope: Verified, data: bytes, run: Run | None) -> Message:
        header = envelope.header
        what = f"a {header.kind} from {header.sender}"
        rules.check_address(header, self.identity)
        if self.database.value("SELECT 1 FROM inbox WHERE sha256 = ?", sha256(data)):
            raise RefusalError("replay", f"{what} is a copy of one that came before; it changes nothing")
        if header.kind == "ack":
            if any(recipient == header.sender for _, recipient in unacknowledged(self.database, header.run)):
                ack = envelopes.unseal(envelope, self.identity)
                assert isinstance(ack, Ack)
                if (queued := self.outbox.acknowledge(ack.envelope, header.sender)) is not None:
                    if ack.time is not None and self.database.durable:
                        peers.note_contact(self.database, header.sender, header.recipient_key, None)
                        peers.note_clock(self.database, header.sender, ack.time, queued)
                    return ack
            raise RefusalError("out-of-order", f"{what} answers nothing that awaits one")
        if self.database.value("SELECT 1 FROM inbox WHERE step = ?", rules.step_name(header)):
            raise RefusalError("conflict", f"{what} differs from the one already taken for that step")
        rules.check(header, self.identity, run)
        return envelopes.unseal(envelope, self.identity)

    def _refuse(self, refusal: RefusalError, envelope: Verified, data: bytes, run: Run | None) -> None:
        header = envelope.header
        logged = self.refusals.record(refusal, data, envelope.proof, run)
        if logged and header.kind == "ack":  # see `announce_return`
            self.outbox.hasten(header.sender, _GRACE_SECONDS)
        elif logged and refusal.code == "ended":  # it crossed with the end of its run, and need not come again
            self._remember(header, data, run, taken=False)
        elif logged and refusal.code == "bad-content":  # told so, its sender ends the run instead of waiting it out
            self._remember(header, data, run, taken=False, unreadable=True)
        elif logged and refusal.code == "replay":
            ack = self.database.value("SELECT ack FROM inbox WHERE sha256 = ?", sha256(data))
            if ack:  # the sender may have missed it
                self.outbox.add(ack, header.run, "ack", header.sender, sent_before=True)

    def _remember(self, header: Header, data: bytes, run: Run | None, taken: bool, unreadable: bool = False) -> None:
        step, ack = None, None
        if header.kind != "ack":
            step = rules.step_name(header) if taken else None
            reply = msgspec.structs.replace(
                header,
                kind="ack",
                sender=header.recipient,
                sender_key=header.recipient_key,
                recipient=header.sender,
                recipient_key=header.sender_key,
                hop=run.chain.index(header.recipient) if run else 0,
                audit_head=self.log.head,
            )
            with suppress(StudyError):  # our key for that run has been revoked
                clock = round(time.time()) if run and run.edition > 1 else None
                ack = self._post(reply, Ack(sha256(data), unreadable, clock), run)
        if self.database.durable:
            peers.note_contact(self.database, header.sender, header.recipient_key, ack)
        self.database.execute("INSERT INTO inbox VALUES (?, ?, ?)", sha256(data), step, ack)

    def _post(self, header: Header, message: Message, run: Run | None, own: object = None) -> bytes:
        data, proof = envelopes.seal(header, message, self.identity)
        with self.database.in_transaction():
            self._record("sent", proof, data, message, run, own)
            self.outbox.add(data, header.run, header.kind, header.recipient)
        return data

    def _record(
        self, event: Event, proof: envelopes.Proof, data: bytes, message: Message, run: Run | None, own: object = None
    ) -> None:
        header = proof.header
        peer = header.recipient if event == "sent" else header.sender
        self.log.append(
            event,
            run,
            peer=peer,
            size=len(data),
            sha256=sha256(data),
            envelope=proof,
            content=message,
            own=own,
        )
        fields = {"kind": header.kind, "peer": peer, "run": header.run, "pass": header.pass_number, "bytes": len(data)}
        _logger.log(logging.DEBUG if header.kind == "ack" else logging.INFO, event, extra={"fields": fields})


class Party(Protocol):
    """A site or a coordinator, as a transport sees it."""

    mail: Mailroom

    def receive(self, data: bytes) -> None: ...

    def tick(self) -> None:
        """Do what is due without a message: act on decisions, deadlines and schedules."""
