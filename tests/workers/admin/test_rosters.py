import shutil

import pytest

from kmrelay import InputError
from kmrelay.admin import enrolment, rosters
from kmrelay.audit.verification import verify_logs
from kmrelay.files.settings import read_settings
from kmrelay.home.folder import Folder
from kmrelay.transport.settings import Broker
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.roster import Roster, spaced
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data, study_settings

EVERYONE = ("hub", "north", "east", "west")


@pytest.fixture
def home(tmp_path):
    create_parties(tmp_path, site_data(), approve_all=True)
    return tmp_path


def pin(home, names=EVERYONE, file="roster.toml"):
    roster = read_settings(home / file, Roster)
    for name in names:
        rosters.pin(Folder(home / name), home / file, spaced(roster.fingerprint).upper())
    return roster


def replace_key_of_east_mid_study(home, revoke):
    with open_parties(home) as parties:
        old_logs = (parties.submit(), parties.export_logs(home / "old"))[1]
        run = parties.coordinator.submit(parse_study(study_settings()))
        queued = [("west", parties.advance_until("west", "relay")), *parties.queue.waiting]
    enrolment.replace_key(Folder(home / "east"), revoke)
    rosters.build(home / "roster.toml", None, [home / "east" / "card.toml"])
    roster = pin(home)
    with open_parties(home) as parties:
        parties.queue.waiting.extend(queued)
        parties.queue.drain()
        later = parties.coordinator.states.get(parties.submit())
        assert (later.phase, later.keys["east"]) == ("done", roster.member("east").keys[1].fingerprint)
        assert verify_logs(roster, old_logs).sound
        assert verify_logs(roster, parties.export_logs(home / "new")).sound
        return parties.coordinator.states.get(run)


def test_a_replaced_key_finishes_its_runs_and_old_logs_verify(home):
    assert replace_key_of_east_mid_study(home, revoke=False).phase == "done"


def test_a_revoked_key_ends_its_runs_and_old_logs_verify(home):
    assert "key of east for this run was revoked" in replace_key_of_east_mid_study(home, revoke=True).reason


def test_a_site_that_lost_its_keys_goes_on_with_its_log(home):
    (home / "east" / "keys.json").unlink()
    with pytest.raises(InputError, match="--revoke-old"):
        enrolment.replace_key(Folder(home / "east"), revoke_old=False)
    enrolment.replace_key(Folder(home / "east"), revoke_old=True)
    rosters.build(home / "roster.toml", None, [home / "east" / "card.toml"])
    roster = pin(home)
    with open_parties(home) as parties:
        assert parties.coordinator.results.get(parties.submit())
        assert verify_logs(roster, parties.export_logs(home / "logs")).sound


def test_a_party_that_left_cannot_be_proposed_to_or_brought_back_by_an_old_roster(home):
    shutil.copy(home / "roster.toml", home / "old.toml")
    rosters.revoke(home / "roster.toml", "west", None)
    pin(home)
    with open_parties(home) as parties, pytest.raises(InputError, match="key of west is revoked"):
        parties.submit()
    with pytest.raises(InputError, match="lacks keys or revocations of west"):
        pin(home, ["hub"], "old.toml")


def test_a_site_on_another_roster_than_the_coordinators_says_so(home):
    enrolment.replace_key(Folder(home / "east"), revoke_old=False)
    rosters.build(home / "roster.toml", None, [home / "east" / "card.toml"])
    pin(home, ["hub", "east", "west"])
    with open_parties(home) as parties:
        assert "differs from the coordinator's about east" in parties.coordinator.states.get(parties.submit()).reason


def test_pin_refuses_a_wrong_fingerprint_and_a_planted_key(home):
    with pytest.raises(InputError, match="does not have that fingerprint"):
        rosters.pin(Folder(home / "east"), home / "roster.toml", "0" * 32)
    enrolment.create(home / "impostor", "east", "site", Broker("amqp://host"), None, None)
    rosters.build(home / "roster.toml", None, [home / "impostor" / "card.toml"])
    with pytest.raises(InputError, match="is not ours"):
        pin(home, ["east"])
