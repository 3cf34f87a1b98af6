import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from kmrelay_protocol import audit, envelope
from kmrelay_protocol.audit_check import BrokenLogError, is_authentic, read_verified
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.messages import Accept, Ack, Header
from kmrelay_protocol.roster import Identity, Member, Roster
from tests.support.forgery import signed_lines

OLD, KEY, HUB = SecretKeys(), SecretKeys(), SecretKeys()
NORTH = Member("north", "site", (OLD.public, KEY.public), revoked=(OLD.fingerprint,))
ROSTER = Roster(1, "test", (NORTH, Member("hub", "coordinator", (HUB.public,))))
HEADER = Header("accept", "north", KEY.fingerprint, "hub", HUB.fingerprint, "a" * 64, "b" * 32, 0, 1, audit.START)
PROOF = envelope.seal(HEADER, Accept(), Identity("north", (KEY,), ROSTER))[1]
NOTE = audit.Entry(format=1, party="north", seq=0, previous="", key="", time="2027-01-01T00:00:00Z", event="decision")
SENT = replace(NOTE, event="sent", peer="hub", run=HEADER.run, study=HEADER.study, envelope=PROOF, size=9)
SENT = replace(SENT, sha256="c" * 64, content=msgspec.Raw(b'{"kind":"accept"}'))
LINES = signed_lines([SENT, *(replace(NOTE, reason=f"reason {number}") for number in range(2, 6))], KEY)


def failure(lines, roster=ROSTER):
    with pytest.raises(BrokenLogError) as caught:
        list(read_verified(lines, roster))
    return str(caught.value)


def test_reads_a_sound_log_to_its_checkpoint():
    assert [record.entry.seq for record in read_verified(LINES, ROSTER)] == [1, 2, 3, 4, 5, 6]


def test_line_ends_and_blank_lines_change_nothing():
    assert len(list(read_verified([b"\n", *(line[:-1] + b" \r\n" for line in LINES), b"\r\n"], ROSTER))) == 6


def test_names_the_edited_entry():
    assert failure([line.replace(b"reason 3", b"reason 9") for line in LINES]).startswith("entry 3 was edited")


@pytest.mark.parametrize("number", range(1, 7))
def test_names_the_removed_entry(number):
    assert failure(LINES[: number - 1] + LINES[number:]).startswith(f"entry {number} was removed")


def test_names_the_inserted_entry():
    assert failure([*LINES[:3], LINES[1], *LINES[3:]]).startswith("entry 4 was inserted")


def test_names_an_entry_inserted_from_another_log():
    foreign = signed_lines([replace(NOTE, party="hub")] * 3, HUB)[2]
    assert failure([*LINES[:2], foreign, *LINES[2:]]).startswith("entry 3 was inserted")


def test_names_the_reordered_entry():
    assert failure([LINES[0], LINES[3], LINES[2], LINES[1], *LINES[4:]]).startswith("entry 2 was reordered")


def test_refuses_an_entry_after_the_checkpoint():
    assert failure([*LINES, LINES[0]]).startswith("entry 7 was inserted")


def test_refuses_an_empty_log():
    assert "cut off" in failure([])


def test_refuses_a_log_cut_within_a_line():
    assert failure([*LINES[:2], LINES[2][:50]]).startswith("entry 3 is not a readable entry")


def test_refuses_a_signed_entry_from_another_history():
    assert "does not follow" in failure([*LINES[:2], *signed_lines([NOTE] * 5, KEY)[2:]])


def test_refuses_a_log_under_a_key_outside_the_roster():
    assert "under no key of north" in failure(signed_lines([NOTE], SecretKeys()))


def test_refuses_a_party_outside_the_roster():
    assert "not in the roster" in failure(signed_lines([replace(NOTE, party="south")], KEY))


def test_a_log_may_move_to_a_newer_key_but_not_back():
    def log(first, second):
        line = signed_lines([NOTE], first)[0]
        closing = replace(NOTE, event="checkpoint", seq=2, previous=audit.parse(line).head.hash, key=second.fingerprint)
        return [line, audit.sign(closing, second).line()]

    assert len(list(read_verified(log(OLD, KEY), ROSTER))) == 2
    assert "had been replaced" in failure(log(KEY, OLD))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"envelope": replace(PROOF, ciphertext_sha256="d" * 64)}, "never signed"),
        ({"envelope": replace(PROOF, header=replace(HEADER, hop=2))}, "never signed"),
        ({"envelope": replace(PROOF, header=replace(HEADER, sender="south"))}, "newest roster"),
        ({"envelope": None}, "lacks the envelope"),
        ({"peer": "east"}, "other parties"),
        ({"event": "received"}, "other parties"),
        ({"run": "e" * 32}, "another study"),
        ({"content": NOTE.content}, "lacks the content"),
        ({"time": "yesterday"}, "no valid time"),
    ],
)
def test_refuses_what_a_party_signed_but_cannot_be_true(changes, complaint):
    lines = signed_lines([replace(SENT, **changes)], KEY)
    assert complaint in failure(lines)
    assert not is_authentic(lines[0], ROSTER)


def test_an_ack_may_belong_to_no_run_that_the_party_knows():
    proof = envelope.seal(replace(HEADER, kind="ack"), Ack("f" * 64), Identity("north", (KEY,), ROSTER))[1]
    assert is_authentic(signed_lines([replace(SENT, envelope=proof, run=None, study=None)], KEY)[0], ROSTER)


@given(st.lists(st.binary(max_size=300), max_size=4))
def test_arbitrary_bytes_get_a_clean_refusal(lines):
    assert failure(lines).startswith("entry 1 ")


@given(st.integers(0, 5), st.floats(0, 1, exclude_max=True), st.integers(1, 255), st.binary(max_size=8))
def test_any_change_to_a_line_is_blamed_on_that_line(index, where, flip, junk):
    line = LINES[index][:-1]
    place = int(where * len(line))
    changed = line[:place] + bytes([line[place] ^ flip]) + junk + line[place + 1 :]
    if changed.strip() != line:
        assert failure([*LINES[:index], changed, *LINES[index + 1 :]]).startswith(f"entry {index + 1} ")
