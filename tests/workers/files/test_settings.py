import tomllib
import unicodedata

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from kmrelay.files.settings import read_study, read_toml
from kmrelay_protocol.errors import InputError
from tests.workers.data.samples import STUDY, study

NAMED = STUDY.replace("synthetic", "Größe à l’hôpital")
AS_SAVED = {
    "utf-8 mark": NAMED.encode("utf-8-sig"),
    "utf-16": NAMED.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": NAMED.encode("cp1252"),
    "one stray byte": NAMED.encode().replace("ô".encode(), b"\xf4"),
    "foreign comment": "# исследование\n".encode("cp1251") + NAMED.encode(),
    "cr": NAMED.replace("\n", "\r"),
    "decomposed": unicodedata.normalize("NFD", NAMED),
    "curly quotes": NAMED.replace(' "', " “").replace('["', "[“").replace('"', "”"),
    "one curly quote": NAMED.replace('"died"', '"died”').replace('"drug"', "‘drug’"),
    "no-break spaces": NAMED.replace(" =", "\u00a0="),
    "code fence": f"```toml\n{NAMED}```\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="study.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "study.toml"

    return save


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_study_as_an_editor_saves_it_keeps_its_digest(saved, form):
    assert read_study(saved(AS_SAVED[form])).digest == study(name="Größe à l’hôpital").digest


@pytest.mark.parametrize("path", [r"C:\Users\me\data.csv", r"C:\new\table.csv", r"\\server\share\north.csv"])
def test_a_windows_path_is_read_as_typed(saved, path):
    for written in (f'"{path}"', f"'{path}'", f"“{path}”", '"' + path.replace("\\", "\\\\") + '"'):
        assert read_toml(saved(f'path = {written} # here\ndelimiter = "\\t"')) == {"path": path, "delimiter": "\t"}


TEXT = st.text("ab “”„‘’\"'\\#=\n`\u00a0True", max_size=12)


@given(st.dictionaries(TEXT, TEXT | st.lists(TEXT, max_size=2)), TEXT, st.booleans())
def test_repairs_leave_valid_toml_as_it_is(saved, settings, path, multiline):
    text = tomli_w.dumps({**settings, "path": path.replace("\n", "")}, multiline_strings=multiline)
    assert read_toml(saved(text)) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (STUDY.replace("horizon", "horizn"), "Did you mean 'horizon'?"),
        (STUDY.replace('"died"', "died"), 'line 5.*text in "quotes"'),
        (STUDY.replace("resolution = 1", "resolution = 0,5"), "decimal point"),
        (STUDY + 'numeric = ["age"]\n', "once"),
        (STUDY.replace("synthetic", "Тромбоз").encode("cp1251"), "UTF-8"),
        (STUDY.replace('"F", "M"', '"女", "男"').encode("gbk"), "UTF-8"),
        (b"PK\x03\x04\x00\x00", "not a plain text file"),
    ],
)
def test_a_faulty_study_file_is_refused_with_the_cure(saved, content, cause):
    with pytest.raises(InputError, match=rf"study\.toml.*{cause}"):
        read_study(saved(content))


def test_a_syntax_error_does_not_quote_a_password(saved):
    with pytest.raises(InputError) as caught:
        read_toml(saved("url = amqp://north:hunter2@broker"))
    assert "hunter2" not in str(caught.value)


def test_a_missing_file_a_folder_and_notepads_extension_each_say_so(saved, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_study(tmp_path / "absent" / "study.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_study(tmp_path)
    with pytest.raises(InputError, match=r"study\.toml\.txt: Notepad"):
        read_study(saved(STUDY, "study.toml.txt"))
