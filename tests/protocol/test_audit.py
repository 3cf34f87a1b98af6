import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmrelay_protocol import audit
from kmrelay_protocol.keys import SecretKeys

KEY = SecretKeys()
ENTRY = audit.Entry(
    format=1,
    party="north",
    seq=1,
    previous=audit.START.hash,
    key=KEY.fingerprint,
    time="2027-01-01T00:00:00.000Z",
    event="decision",
    reason='two\nlines, "quotes" and \u2028 é',
)


def test_a_record_is_one_line_that_reads_back():
    record = audit.sign(ENTRY, KEY)
    assert b"\n" not in record.line()
    assert audit.parse(record.line()) == record
    assert record.is_signed_by(KEY.public)
    assert not record.is_signed_by(SecretKeys().public)


def test_the_own_contribution_detaches_and_the_entry_still_verifies():
    record = audit.sign(ENTRY, KEY, {"age": 87.25})
    whole, shared = audit.parse(record.line(with_own_contribution=True)), audit.parse(record.line())
    assert json.loads(whole.never_sent_in_clear)["own_contribution"] == {"age": 87.25}
    assert b"87.25" not in record.line()
    assert whole.head == shared.head
    assert shared.is_signed_by(KEY.public)
    assert whole.is_signed_by(KEY.public)


def test_an_edited_own_contribution_does_not_verify():
    line = audit.sign(ENTRY, KEY, {"age": 87.25}).line(with_own_contribution=True)
    assert not audit.parse(line.replace(b"87.25", b"37.25")).is_signed_by(KEY.public)


def test_an_own_contribution_cannot_be_attached_to_another_entry():
    line = audit.sign(ENTRY, KEY).line()[:-1] + b',"never_sent_in_clear":{}}'
    assert not audit.parse(line).is_signed_by(KEY.public)


def test_the_hash_of_an_own_contribution_cannot_confirm_a_guess():
    hashes = {audit.sign(ENTRY, KEY, {"patients": 1}).entry.own_contribution_sha256 for _ in range(2)}
    assert len(hashes) == 2


@pytest.mark.parametrize("start", [b'{ "entry":', b'{"entry":{"seq":9},"entry":', b'{"note":1,"entry":'])
def test_refuses_a_line_with_anything_outside_the_signature(start):
    with pytest.raises(ValueError, match=r"reformatted|unknown field"):
        audit.parse(audit.sign(ENTRY, KEY).line().replace(b'{"entry":', start))


@given(st.binary(max_size=200), st.integers(0, 400))
def test_junk_in_a_line_raises_value_error_or_fails_the_signature(junk, place):
    line = audit.sign(ENTRY, KEY).line()
    with suppress(ValueError):
        record = audit.parse(line[:place] + junk + line[place:])
        assert record.line() == line or not record.is_signed_by(KEY.public)


def test_refuses_deep_nesting():
    with pytest.raises(ValueError, match="nested"):
        audit.parse(b'{"entry":' + b"[" * 200_000)
