import time

from kmrelay.mail import refusals
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings


def test_a_flood_is_counted_not_stored_and_hides_no_members_fault(parties, monkeypatch):
    monkeypatch.setattr(refusals, "ENTRIES_PER_HOUR", 20)
    east = parties.sites["east"]
    before = east.mail.log.head.seq
    for number in range(300):
        east.receive(bytes(10_000) + str(number).encode())
    parties.coordinator.submit(parse_study(study_settings()))
    east.receive(parties.advance_until("north", "propose"))

    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    east.mail.refusals.close_hours()

    entries = parties.entries("east")[before:]
    assert [entry.code for entry in entries] == ["malformed"] * 20 + ["misaddressed", None]
    assert (entries[-1].event, entries[-1].count) == ("suppressed", 280)
    assert east.mail.database.value("SELECT max(length(line)) FROM audit") < 2000
    assert east.mail.database.value("SELECT count(*) FROM inbox") == 0
