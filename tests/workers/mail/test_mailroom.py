"""One test per way in which an envelope can be wrong. Each is refused, logged, and leaves the study unharmed."""

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from kmrelay_protocol import codec, envelope, rules, summaries
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.messages import Abort, Plan, Propose
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.roster import Identity, Member, Roster
from tests.support.synthetic import study_settings


class MidStudy:
    """The first relay from north is on its way to east."""

    def __init__(self, parties):
        self.parties, self.roster = parties, parties.coordinator.mail.identity.roster
        self.run = parties.coordinator.submit(parse_study(study_settings()))
        self.data = parties.advance_until("east", "relay")
        verified = envelope.verify(self.data, self.roster)
        self.header, self.relay = verified.header, envelope.unseal(verified, self.identity("east"))

    def identity(self, name):
        return self.parties.queue.parties[name].mail.identity

    def sealed(self, message=None, by="north", **changes):
        message, identity = message or self.relay, self.identity(by)
        fields = {"kind": message.kind, "sender": by, "sender_key": identity.log_key.fingerprint} | changes
        return envelope.seal(replace(self.header, **fields), message, identity)[0]

    def rewired(self, **changes):
        return codec.pack(replace(codec.unpack(self.data, envelope._Wire), **changes))

    def assert_refused(self, data, code, at="east"):
        party = self.parties.queue.parties[at]
        before = party.mail.log.head.seq
        party.receive(data)
        entry, *replies = self.parties.entries(at)[before:]
        assert [reply.envelope.header.kind for reply in replies] == (["ack"] if code == "bad-content" else [])
        assert (entry.event, entry.code, entry.sha256) == ("refused", code, envelope.sha256(data))

    def assert_finishes(self):
        self.parties.queue.publish("east", self.data)
        self.parties.queue.drain()
        assert sum(arm.n for arm in self.parties.coordinator.results.get(self.run).arms) == 450


@pytest.fixture
def mid(parties):
    study = MidStudy(parties)
    yield study
    study.assert_finishes()


def outsider(name, roster):
    key = SecretKeys()
    others = tuple(party for party in roster.parties if party.name != name)
    return Identity(name, (key,), Roster(1, roster.federation, (*others, Member(name, "site", (key.public,))))), key


@pytest.mark.parametrize(("name", "code"), [("stranger", "unknown-sender"), ("north", "unknown-key")])
def test_refuses_envelope_under_a_key_that_is_not_in_the_roster(mid, name, code):
    identity, key = outsider(name, mid.roster)
    header = replace(mid.header, sender=name, sender_key=key.fingerprint)
    mid.assert_refused(envelope.seal(header, mid.relay, identity)[0], code)


def test_refuses_envelope_signed_by_another_member(mid):
    signature = codec.unpack(mid.sealed(by="west"), envelope._Wire).signature
    mid.assert_refused(mid.rewired(signature=signature), "bad-signature")


def test_refuses_altered_ciphertext(mid):
    ciphertext = codec.unpack(mid.data, envelope._Wire).ciphertext
    mid.assert_refused(mid.rewired(ciphertext=ciphertext[:-1] + bytes([ciphertext[-1] ^ 1])), "bad-signature")


def test_refuses_altered_header(mid):
    mid.assert_refused(mid.rewired(header=replace(mid.header, pass_number=2)), "bad-signature")


def test_refuses_ciphertext_signed_again_under_another_header(mid):
    ciphertext = codec.unpack(mid.data, envelope._Wire).ciphertext
    header = replace(mid.header, audit_head=replace(mid.header.audit_head, seq=99))
    signature = mid.identity("north").log_key.sign(envelope._signed_bytes(header, envelope.sha256(ciphertext)))
    mid.assert_refused(mid.rewired(header=header, signature=signature), "undecryptable")


def test_refuses_envelope_of_a_later_version(mid):
    mid.assert_refused(mid.rewired(version=2), "version")


def test_refuses_a_second_spelling_of_an_envelope(mid):
    reordered = dict(reversed(msgspec.msgpack.decode(mid.data).items()))
    mid.assert_refused(msgspec.msgpack.encode(reordered), "malformed")


def test_refuses_misaddressed_envelope(mid):
    mid.assert_refused(mid.data, "misaddressed", at="west")


def test_refuses_replay_and_answers_once(mid):
    mid.parties.sites["east"].receive(mid.data)
    mid.assert_refused(mid.data, "replay")


def test_refuses_a_different_envelope_for_a_step_already_answered(mid):
    mid.parties.sites["east"].receive(mid.data)
    mid.assert_refused(mid.sealed(), "conflict")


def test_refuses_envelope_from_wrong_predecessor(mid):
    mid.assert_refused(mid.sealed(by="west", hop=3), "wrong-sender")


def test_refuses_coordinator_that_skips_the_first_site(mid):
    mid.assert_refused(mid.sealed(replace(mid.relay, summary=None), by="hub", hop=0), "wrong-sender")


def test_refuses_envelope_of_a_later_pass(mid):
    mid.assert_refused(mid.sealed(pass_number=2), "out-of-order")


def test_refuses_envelope_of_an_unknown_run(mid):
    mid.assert_refused(mid.sealed(run="0" * 32), "out-of-order")


def test_refuses_envelope_that_names_another_study(mid):
    mid.assert_refused(mid.sealed(study="0" * 64), "wrong-run")


def test_refuses_abort_from_a_site(mid):
    mid.assert_refused(mid.sealed(Abort("stop"), pass_number=0), "wrong-sender")


def test_refuses_proposal_from_a_site(mid):
    run = mid.parties.coordinator.states.get(mid.run)
    mid.assert_refused(mid.sealed(Propose(run.study, run.keys), run="1" * 32, pass_number=0, hop=0), "wrong-sender")


def test_refuses_plan_that_the_coordinator_did_not_sign(mid):
    mid.assert_refused(mid.sealed(replace(mid.relay, plan=Plan("curves", True, np.zeros(3)))), "bad-content")


@pytest.mark.parametrize("patients", [[5.0, np.nan], [5.0, -1.0], [5.5, 300.0], [300.0], [[300.0, 300.0]]])
def test_refuses_statistics_that_no_patients_could_give(mid, patients):
    counts = mid.relay.summary.counts
    summary = replace(mid.relay.summary, counts=type(counts)(np.array(patients), counts.events, 0.0))
    mid.assert_refused(mid.sealed(replace(mid.relay, summary=summary)), "bad-content")


def test_arbitrary_and_mutated_bytes_get_clean_refusals(mid):
    size = len(mid.data)
    spliced = st.builds(
        lambda at, cut, new: mid.data[:at] + new + mid.data[at + cut :],
        st.integers(0, 450) | st.integers(0, size),
        st.integers(0, 8) | st.just(size),
        st.binary(max_size=8),
    )
    east = mid.parties.sites["east"]
    before = east.mail.log.head.seq

    @given((st.binary(max_size=200) | spliced).filter(lambda data: data != mid.data))
    def receive(data):
        east.receive(data)

    receive()
    assert {entry.event for entry in mid.parties.entries("east")[before:]} == {"refused"}


def test_a_failed_commit_leaves_no_trace_and_the_envelope_can_come_again(mid, monkeypatch):
    east = mid.parties.sites["east"]
    before = (east.mail.log.head, len(east.mail.outbox), east.runs.get(mid.run).passes)
    with monkeypatch.context() as patch:
        patch.setattr(east.mail, "_remember", lambda *_, **__: east.mail.database.execute("no such statement"))
        with pytest.raises(Exception, match="syntax error"):
            east.receive(mid.data)
    assert (east.mail.log.head, len(east.mail.outbox), east.runs.get(mid.run).passes) == before


@pytest.mark.parametrize(("kind", "check"), [("propose", (rules, "open_run")), ("relay", (summaries, "check_relay"))])
def test_a_message_that_its_recipient_cannot_read_ends_the_study_at_once(parties, monkeypatch, kind, check):
    def as_another_version_would(*_):
        raise RefusalError("bad-content", "it does not fit")

    run = parties.coordinator.submit(parse_study(study_settings()))
    data = parties.advance_until("east", kind)
    with monkeypatch.context() as patch:
        patch.setattr(*check, as_another_version_would)
        parties.sites["east"].receive(data)
    parties.queue.drain()
    assert "east could not read a message" in parties.coordinator.states.get(run).reason
