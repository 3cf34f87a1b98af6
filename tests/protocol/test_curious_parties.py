"""Parties who follow the protocol, pool what they hold, and try to read the one patient of the site between them."""

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from kmrelay_protocol import codec, envelope, masks, summaries
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.roster import Identity
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import patients, study_settings

PATIENT = pd.DataFrame([{"days": 37, "died": 1, "drug": "new", "age": 71.0, "sex": "M"}])
DATA = {"north": patients(200), "east": PATIENT, "west": patients(150, 1), "south": patients(100, 2)}


class Wire:
    """Every envelope of a finished run, as the broker saw them."""

    def __init__(self, parties, method):
        self.identities = {name: party.mail.identity for name, party in parties.queue.parties.items()}
        self.roster, self.relays = self.identities["hub"].roster, {}
        run = parties.coordinator.submit(parse_study(study_settings(sites=list(DATA), method=method)))
        parties.queue.collect()
        while parties.queue.waiting:
            seen = envelope.verify(parties.queue.waiting[0][1], self.roster)
            if seen.header.kind == "relay":
                self.relays[seen.header.sender, seen.header.pass_number] = seen
            parties.queue.deliver_next()
        self.run = parties.coordinator.states.get(run)
        assert self.run.phase == "done"

    def from_(self, sender, number):
        """What both its sender and its recipient know."""
        seen = self.relays[sender, number]
        return envelope.unseal(seen, self.identities[seen.header.recipient])

    def east_as_seen_by(self, coalition, number):
        """Subtract what east got from what it sent, then take off every mask that the coalition can derive."""
        before, after = self.from_("north", number), self.from_("east", number)
        difference = masks._carry(masks._from_bytes(after.masked) - masks._from_bytes(before.masked))
        stand_in = Identity("east", (self._acting_for_east(coalition),), self.roster)
        vector = masks.remove(masks._carry(-difference).astype("<u4").tobytes(), self.run, number, stand_in)
        return summaries.from_vector(-vector, summaries.blank(Design(self.run.study), after.plan, number))

    def _acting_for_east(self, coalition):
        """Derives each pair's secret from the other end, where the coalition holds that key, and else guesses."""
        east, key = self.roster.member("east").current, SecretKeys()
        held = {self.identities[name].log_key.public: self.identities[name].log_key for name in coalition}
        key.public, key.agree = east, lambda peer: held.get(peer, SecretKeys()).agree(east)
        return key


@pytest.fixture(scope="module")
def parties(tmp_path_factory):
    home = tmp_path_factory.mktemp("curious")
    create_parties(home, DATA, approve_all=True)
    with open_parties(home) as opened:
        yield opened


@pytest.fixture(scope="module")
def masked(parties):
    return Wire(parties, "masked")


@pytest.mark.parametrize("method", ["spline", "paper"])
def test_without_masks_two_neighbours_recover_the_patient(parties, method):
    wire = Wire(parties, method)
    before, after = (wire.from_(sender, wire.run.passes).summary for sender in ("north", "east"))
    assert (after.counts.events - before.counts.events).tolist() == [0, 1]
    assert (after.balance.totals - before.balance.totals)[1].tolist() == [1, 71, 1]


@pytest.mark.parametrize(
    "coalition", [("north", "west"), ("hub",), ("hub", "north", "west"), ("north", "west", "south")]
)
def test_under_masks_the_same_subtraction_gives_noise(masked, coalition):
    for number in range(1, masked.run.passes + 1):
        seen = summaries.to_vector(masked.east_as_seen_by(coalition, number))
        assert np.abs(seen).min() > 1e20
    assert 0.4 < (seen > 0).mean() < 0.6


def test_all_other_parties_together_do_isolate_the_site(masked):
    seen = masked.east_as_seen_by(("hub", "north", "west", "south"), masked.run.passes)
    assert seen.balance.totals[1].tolist() == [1, 71, 1]
    assert np.flatnonzero(seen.tallies[1].events[0]).tolist() == [37]


def test_the_coordinator_can_neither_open_nor_unmask_a_partial_sum(masked):
    hub, number = masked.identities["hub"], masked.run.passes
    for sender in ("north", "east", "west"):
        with pytest.raises(RefusalError):
            envelope.unseal(masked.relays[sender, number], hub)
        assert np.abs(masks.remove(masked.from_(sender, number).masked, masked.run, number, hub)).min() > 1e20


def test_masks_of_one_pass_are_no_help_in_another(masked):
    second, third = (masks._from_bytes(masked.from_("north", number).masked) for number in (2, 3))
    assert np.abs(masks._decode(masks._carry(third - second))).min() > 1e20


def test_a_masked_relay_holds_nothing_readable_from_a_site(masked):
    for number in range(1, masked.run.passes + 1):
        ordered, passed_on = masked.from_("hub", number), masked.from_("east", number)
        assert codec.pack(replace(passed_on, masked=None)) == codec.pack(ordered)


def test_when_a_site_drops_out_the_study_ends_and_nothing_is_unmasked(parties, monkeypatch):
    run = parties.coordinator.submit(parse_study(study_settings(sites=list(DATA), method="masked")))
    relay = parties.advance_until("west", "relay", 2)
    monkeypatch.setattr(masks, "remove", lambda *_: pytest.fail("a partial sum was unmasked"))
    parties.sites["west"].stop(parties.sites["west"].runs.get(run), "It has left.")
    parties.queue.publish("west", relay)
    parties.queue.drain()
    assert parties.coordinator.states.get(run).reason == "west stopped the study. It has left."
    assert parties.coordinator.results.get(run) is None
