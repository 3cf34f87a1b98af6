import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import inspect

from kmrelay.audit.contents import decoded
from kmrelay.audit.fields import explain
from kmrelay.audit.glossary import HEADER, RELAY, SUMMARY
from kmrelay.audit.glossary_messages import MESSAGES
from kmrelay_protocol.messages import BODIES, Header
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings

STUDY = parse_study(study_settings(outcome={"resolution": 0.5}))


def schema_paths(kind, prefix=""):
    """Subgroups have none of their own, and each holds its own fitted curves."""
    if isinstance(kind, inspect.StructType | inspect.DataclassType):
        for field in kind.fields:
            if field.name != "subgroups" or not prefix.endswith(("subgroups.", "fitted.")):
                yield prefix + field.encode_name
                yield from schema_paths(field.type, f"{prefix}{field.encode_name}.")
    else:
        items = [getattr(kind, name, None) for name in ("item_type", "value_type", "type")]
        for inner in filter(None, (*getattr(kind, "types", ()), *getattr(kind, "item_types", ()), *items)):
            yield from schema_paths(inner, prefix)


def note_paths(notes, prefix=""):
    for key, note in notes.items():
        assert note.title
        assert note.meaning.endswith(".")
        yield prefix + key
        yield from note_paths(note.parts, f"{prefix}{key}.")


@pytest.mark.parametrize("kind", [*BODIES, "header"])
def test_every_field_of_every_message_has_an_explanation(kind):
    schema, notes = (Header, HEADER) if kind == "header" else (BODIES[kind], MESSAGES[kind].parts)
    assert set(note_paths(notes)) == set(schema_paths(inspect.type_info(schema))), "update kmrelay/audit/glossary*.py"


def test_values_are_labelled_with_the_studys_arms_and_terms():
    _, field = explain({"balance": {"totals": [[5.0, 300.0, 2.0], [7.0, 420.5, 3.0]]}}, SUMMARY, STUDY)
    assert field.tables == [[["", "intercept", "age", "sex=M"], ["old", "5", "300", "2"], ["new", "7", "420.5", "3"]]]


def test_steps_are_shown_as_times_and_empty_ones_left_out():
    heading, field = explain({"tallies": [{"events": [[0.0, 0.0, 0.0, 2.0, 0.0]]}, {}]}, SUMMARY, STUDY)[:2]
    assert heading.title == "Table of the arm old"
    assert field.tables == [[["days", "1.5"], ["patients", "2"]]]


def test_says_when_it_shows_only_a_part():
    [field] = explain({"masked": "A" * 5000}, RELAY, STUDY)
    assert "all 5,000 characters" in field.text
    field = explain({"tallies": [{"events": [[1.0] * 1000]}]}, SUMMARY, STUDY)[1]
    assert field.text == "The log holds 360 more columns."


def test_a_field_from_a_newer_release_is_shown_and_not_hidden():
    [field] = explain({"novelty": [1, 2]}, RELAY, STUDY)
    assert (field.text, "does not know" in field.meaning) == ("1, 2", True)


def test_content_nested_without_end_is_shown_as_text():
    assert list(decoded(b'{"a":' * 500 + b"1" + b"}" * 500)) == ["content"]


_KEYS = st.sampled_from(sorted({path.rpartition(".")[2] for path in note_paths(SUMMARY)}))
_LEAVES = st.none() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=3)
_JSON = st.recursive(_LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=3))


@given(st.dictionaries(st.sampled_from(list(SUMMARY)), _JSON), st.sampled_from([STUDY, None]))
def test_content_of_any_shape_is_laid_out_whole(content, study):
    fields = explain(decoded(msgspec.json.encode(content)), SUMMARY, study)
    assert {field.path.partition("[")[0] for field in fields if not field.depth} == set(content)
