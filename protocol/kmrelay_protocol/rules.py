"""Who may send what, when.

- Only a coordinator opens, orders and ends a run. No statistic moves until every site has accepted.
- One relay is under way at a time. A party takes it only from its predecessor, and only for the next pass.
- Each step is taken once. A second answer to it could be subtracted from the first.
- Every envelope of a run is under the keys that the proposal fixed.
"""

from typing import Literal, NamedTuple

import msgspec

from kmrelay_protocol import codec
from kmrelay_protocol.design import design_of
from kmrelay_protocol.errors import InputError, RefusalError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.messages import Header, Kind, Plan, Propose, Relay
from kmrelay_protocol.parsing import check_study
from kmrelay_protocol.roster import Identity, Role, Roster
from kmrelay_protocol.study import Study

Phase = Literal["waiting", "running", "stopped", "done", "failed"]
"""`waiting` for approvals; `stopped` is a site that has said so and awaits the coordinator's last word."""

OPEN: tuple[Phase, ...] = ("waiting", "running")
ENDED: tuple[Phase, ...] = ("done", "failed")


class Run(msgspec.Struct, kw_only=True):
    """What one party knows of one run. `passes` counts those whose relay has been through its hands."""

    id: str
    study: Study
    coordinator: str
    keys: dict[str, str]
    phase: Phase = "waiting"
    passes: int = 0
    edition: int = 1

    @property
    def chain(self) -> tuple[str, ...]:
        """Indexed by hop."""
        return (self.coordinator, *self.study.sites)

    def successor(self, party: str) -> str:
        return self.chain[(self.chain.index(party) + 1) % len(self.chain)]


class _Rule(NamedTuple):
    sender: Literal["coordinator", "site", "predecessor"]
    recipient: Role | None
    phases: tuple[Phase, ...]
    pass_number: Literal["zero", "next", "begun"]


# A site's accept, receipt and stop may cross with the coordinator's abort, or be overtaken by the relay.
_RULES: dict[Kind, _Rule] = {
    "accept": _Rule("site", "coordinator", ("waiting", "failed"), "zero"),
    "relay": _Rule("predecessor", None, ("running",), "next"),
    "receipt": _Rule("site", "coordinator", ("running", *ENDED), "begun"),
    "delay": _Rule("site", "coordinator", (*OPEN, *ENDED), "zero"),
    "stop": _Rule("site", "coordinator", (*OPEN, *ENDED), "zero"),
    "result": _Rule("coordinator", "site", ("running", "stopped"), "zero"),
    "abort": _Rule("coordinator", "site", (*OPEN, "stopped"), "zero"),
}


def step_name(header: Header) -> str:
    """Equal for two envelopes that answer the same step. Delays hold no statistic, and may follow one another."""
    number = header.audit_head.seq if header.kind == "delay" else header.pass_number
    return f"{header.run} {header.kind} {number} {header.sender}"


def check_address(header: Header, identity: Identity) -> None:
    if header.recipient != identity.name:
        raise RefusalError("misaddressed", f"a {header.kind} from {header.sender} is addressed to another party")


def check(header: Header, identity: Identity, run: Run | None) -> None:
    """Refuse an envelope that is not due. Acks belong to no step: the outbox judges them."""
    what = f"a {header.kind} from {header.sender}"
    if header.kind == "propose":
        _check_opening(header, identity, run)
        return
    if run is None:
        raise RefusalError("out-of-order", f"{what} belongs to no run known here")
    rule, hop = _RULES[header.kind], run.chain.index(identity.name)
    senders = {"coordinator": run.chain[:1], "site": run.chain[1:], "predecessor": (run.chain[hop - 1],)}[rule.sender]
    if header.sender not in senders or rule.recipient not in (None, "site" if hop else "coordinator"):
        raise RefusalError("wrong-sender", f"{what} is not that party's to send to {identity.name}")
    expected = (run.study.digest, run.keys[header.sender], run.keys[identity.name], run.chain.index(header.sender))
    if (header.study, header.sender_key, header.recipient_key, header.hop) != expected:
        raise RefusalError("wrong-run", f"{what} names another study, key or hop than its run has")
    if run.phase not in rule.phases:
        late = run.phase in ("stopped", *ENDED)
        raise RefusalError("ended" if late else "out-of-order", f"{what} came while the run is {run.phase}")
    due = {"zero": [0], "next": [run.passes + 1], "begun": range(1, run.passes + 2)}[rule.pass_number]
    if header.pass_number not in due or header.pass_number > design_of(run.study).max_passes:
        raise RefusalError("out-of-order", f"{what} is for pass {header.pass_number}, with {run.passes} done here")
    if header.kind == "result" and not run.passes:
        raise RefusalError("out-of-order", f"{what} came before any pass")


def _check_opening(header: Header, identity: Identity, run: Run | None) -> None:
    sender, recipient = identity.roster.member(header.sender), identity.roster.member(identity.name)
    if not sender or not recipient or (sender.role, recipient.role) != ("coordinator", "site"):
        raise RefusalError("wrong-sender", f"only a coordinator proposes, and only to sites; {header.sender} may not")
    if run is not None:
        raise RefusalError("conflict", f"{header.sender} proposed a run that exists already")
    if header.pass_number or header.hop:
        raise RefusalError("out-of-order", f"a proposal from {header.sender} claims a later pass or hop")


def open_run(header: Header, proposal: Propose) -> Run:
    """The run that a proposal describes, if it agrees with its own header."""
    study, keys = proposal.study, proposal.keys
    try:
        check_study(study)
    except InputError:
        raise RefusalError("bad-content", "the proposed study is not valid") from None
    run = Run(id=header.run, study=study, coordinator=header.sender, keys=keys, edition=proposal.edition)
    if study.digest != header.study or header.recipient not in study.sites or sorted(keys) != sorted(run.chain):
        raise RefusalError("bad-content", "the proposal disagrees with its header about the study or the parties")
    if (keys[header.sender], keys[header.recipient]) != (header.sender_key, header.recipient_key):
        raise RefusalError("bad-content", "the proposal disagrees with its header about the keys")
    return run


def parties_out_of_date(run: Run, roster: Roster) -> list[str]:
    """Those for whom the run names anything but their current key in our roster."""
    return [
        party
        for hop, party in enumerate(run.chain)
        if roster.current_fingerprint(party, "site" if hop else "coordinator") != run.keys[party]
    ]


def revocation(run: Run, roster: Roster) -> str | None:
    """Why the run must end, if one of its keys has been revoked."""
    revoked = ", ".join(party for party in run.chain if roster.usable(party, run.keys[party]) is None)
    return f"The key of {revoked} for this run was revoked. Submit the study again." if revoked else None


def sign_plan(run: Run, number: int, plan: Plan, key: SecretKeys) -> bytes:
    return key.sign(_plan_bytes(run, number, plan))


def check_plan_signature(run: Run, number: int, relay: Relay, roster: Roster) -> None:
    key = roster.usable(run.coordinator, run.keys[run.coordinator])
    if key is None or not key.has_signed(relay.plan_signature, _plan_bytes(run, number, relay.plan)):
        raise RefusalError("bad-content", "the plan in the relay is not the coordinator's for this pass")


def _plan_bytes(run: Run, number: int, plan: Plan) -> bytes:
    return b"kmrelay plan 1\0" + codec.pack([run.study.digest, run.id, number, plan])
