"""Audit logs and envelopes as a party that holds its own keys could write them."""

from msgspec.structs import replace

from kmrelay.store.audit_log import timestamp
from kmrelay_protocol import audit, envelope, rules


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


class Intercepted:
    """The next such envelope among `parties`, taken off the queue and opened, so that its sender can alter it."""

    def __init__(self, parties, recipient, kind="relay", number=None):
        self._parties, self.data = parties, parties.advance_until(recipient, kind, number)
        verified = envelope.verify(self.data, self._identity(recipient).roster)
        self.header, self.message = verified.header, envelope.unseal(verified, self._identity(recipient))

    def altered(self, number=None, **changes):
        """Sealed afresh by its sender, with other fields in the message, and perhaps for another pass."""
        header = replace(self.header, pass_number=number or self.header.pass_number)
        return envelope.seal(header, replace(self.message, **changes), self._identity(header.sender))[0]

    def with_signed_plan(self, plan, number=None):
        """The relay with another plan, which the coordinator has truly signed for that run and pass."""
        number, coordinator = number or self.header.pass_number, self._parties.coordinator
        run = coordinator.states.get(self.header.run)
        signature = rules.sign_plan(run, number, plan, coordinator.mail.identity.log_key)
        return self.altered(number, plan=plan, plan_signature=signature)

    def with_plan_of(self, other):
        """The relay with the plan and the signature of another."""
        return self.altered(plan=other.message.plan, plan_signature=other.message.plan_signature)

    def deliver(self, data=None):
        """Hand the recipient `data`, or else the true envelope. Returns what it does, in the words of its log.

        For example ["received", "sent relay", "sent receipt"], or ["refused bad-content"]. Acks are left out.
        """
        recipient = self.header.recipient
        before = len(self._parties.entries(recipient))
        self._parties.queue.parties[recipient].receive(data or self.data)
        deeds = [
            f"sent {entry.envelope.header.kind}" if entry.event == "sent" else f"{entry.event} {entry.code or ''}"
            for entry in self._parties.entries(recipient)[before:]
        ]
        return [deed.strip() for deed in deeds if deed != "sent ack"]

    def _identity(self, name):
        return self._parties.queue.parties[name].mail.identity
