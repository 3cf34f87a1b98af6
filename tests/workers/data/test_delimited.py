import codecs
import gzip
import unicodedata

import pytest

from tests.workers.data.samples import BODY, CLEAN, HEADER, PATIENTS, rows_of, study, table, with_levels

LINES = CLEAN.splitlines()
AS_SAVED = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": "".join(f"  {line.replace(',', '   ')} \n" for line in LINES),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title rows": '"Export; of days, died\nMade:,2024-01-05\n\n' + CLEAN,
    "blank rows": "\n" + HEADER + ",,,,\n  \n" + BODY + ",,,,\n,,\n\n",
    "ruled header": HEADER + "----,----,----,---,---\n" + BODY,
    "comment line": HEADER + "# checked\n" + BODY,
    "files joined": "\n".join([*LINES[:3], "\ufeff" + LINES[0], *LINES[3:]]),
    "row count footer": CLEAN + "(4 rows affected)\n",
    "notes after a blank row": CLEAN + ",,,,\nMade by the registry,,,,\nDo not share, or print\n",
    "stray spaces": CLEAN.replace(",", " ,\u00a0 "),
    "spaces round quotes": "".join(' "' + line.replace(",", '" , "') + '" \n' for line in LINES),
    "letter case": CLEAN.swapcase(),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": HEADER + BODY.replace("\n", ",\n"),
    "trailing delimiter in the header": HEADER.replace("\n", ",\n") + BODY,
    "row names from R": "\n".join([LINES[0], *(f'"{n}",{line}' for n, line in enumerate(LINES[1:], 1))]),
    "events as words": table(died=["TRUE", "false", "0.0", "1.0"]),
    "events with decimal commas": table(";", died=["1,0", "0,00", "0", "1"]),
    "awkward notes": table(notes=['5\'10", "tall"', "two\nlines, with commas", "nul\0", "NA"]),
    "inch marks": "".join(f"{line},{note}\n" for line, note in zip(LINES, ["n", '5"', '"a" b', '6"', ""], strict=True)),
    "other columns duplicated": "".join(f"x,{line},x\n" for line in LINES),
    "foreign bytes in other columns": table(notes=["é", "ü", "ß", "€"]).encode("cp1252"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, form):
    assert rows_of(load(AS_SAVED[form])) == PATIENTS


BROKEN = {
    "empty": ("", "the file is empty"),
    "only a mark and spaces": ("\ufeff \n", "the file is empty"),
    "empty gzip": (gzip.compress(b""), "the file is empty"),
    "duplicated column": (CLEAN.replace("\n", ",AGE\n"), "'age' is duplicated: 'age' (column 4) and 'AGE' (column 6)"),
    "absent column": (CLEAN.replace("drug", "drugs"), "no column 'drug'. Did you mean 'drugs'?"),
    "no header": (BODY, "no column 'days'"),
    "web page": ("<html>\n<p>\n", "not a table"),
    "truncated last row": (CLEAN + "12,1,ol", "the last row is truncated: row 6 has 3"),
    "truncated to one cell": (CLEAN + "12", "the last row is truncated"),
    "truncated in the last cell": ("days,died,age,sex,drug\n5,1,60,F,ol", "may be truncated"),
    "truncated in a quote": (CLEAN + '12,1,old,50,"F', "row 6 opens a quote"),
    "truncated gzip": (gzip.compress(CLEAN.encode())[:-9], "gzip file is truncated"),
    "truncated utf-16": (CLEAN.encode("utf-16")[:-1], "truncated"),
    "zeroed by a crash": (CLEAN + "\0" * 512, "NUL bytes"),
    "nul in a number": (CLEAN.replace("1022", "10\x0022"), "column 'days', row 3: '10\\x0022' is not a number"),
    "short row": (HEADER + "5,1,old\n" + BODY, "row 2 has 3 cell(s)"),
    "unquoted thousands": (CLEAN.replace("1022", "1,022"), "row 3 has 6 cell(s)"),
    "shifted into an empty cell": (table(notes="").replace("1022", "1,022"), "row 3 has 7 cell(s)"),
    "unquoted decimal commas": (HEADER + "5,1,old,61,5,F\n6,1,old,61,5,F\n", "row 2 has 6 cell(s)"),
    "unclosed quote": (table(notes=list("abcd")).replace(",b", ',"b'), "row 3 opens a quote"),
    "ditto marks": (table(notes=list("a##z")).replace("#", '"'), "row 3 opens a quote"),
    "header sorted into the data": ("\n".join([LINES[1], LINES[0], *LINES[2:]]), "row 1 above it looks like data"),
    "row of units": (HEADER + "d,0/1,,years,\n" + BODY, "column 'days', row 2: 'd' is not a number"),
    "totals": ("id," + "\np,".join(LINES) + "\nTotal,1057,1,old,59,F\n", "footer_rows = 1"),
    "patient with only a name": ("id," + "\np,".join(LINES) + "\nJo Doe,,,,,\n", "row 6: the value is missing"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_file_is_refused_with_its_cause(refusal, fault):
    content, cause = BROKEN[fault]
    message = refusal(content)
    assert cause in message
    assert "north.csv" in message


def test_a_header_alone_is_a_site_with_no_patients(load):
    assert len(load(HEADER)) == len(load(HEADER.strip())) == 0


def test_rows_are_numbered_as_an_editor_shows_them(refusal):
    content = "Title\n\n" + table(notes=["a\nb", "", "", ""], days=[5, 6, -1, 8])
    assert "column 'days', row 7: the time is negative" in refusal(content)


def test_settings_settle_the_delimiter_header_and_footer(load):
    content = (LINES[1] + "\n" + CLEAN + "1057,2\n").replace(",", "^")
    assert rows_of(load(content, delimiter="^", header_row=2, footer_rows=1)) == PATIENTS


def test_a_last_patient_may_begin_with_total(load):
    assert len(load("surgery," + "\nTotal,".join(LINES))) == 4
    assert len(load("surgery," + "\nPartial,".join(LINES[:4]) + "\nTotal," + LINES[4], footer_rows=0)) == 4


@pytest.mark.parametrize(
    ("encoding", "name", "levels"),
    [
        ("cp1252", "größe", ["féminin", "männlich"]),
        ("cp1250", "płeć", ["žena", "muž"]),
        ("cp1251", "пол", ["Ж", "М"]),
        ("gbk", "性别", ["女", "男"]),
        ("cp932", "性別", ["女性", "男性"]),
        ("mac_roman", "género", ["niña", "niño"]),
    ],
)
def test_a_legacy_code_page_is_recognised_by_the_studys_words(load, encoding, name, levels):
    content = table(sex=[levels[place] for place in (0, 1, 1, 0)]).replace("sex", name).encode(encoding)
    its_study = study(propensity={"categorical": {name: levels}})
    assert rows_of(load(content, its_study)) == rows_of(load(content, its_study, encoding=encoding)) == PATIENTS


def test_a_rare_code_page_is_refused_until_it_is_named(load, refusal):
    content, its_study = table(sex=["θ", "α", "α", "θ"]).encode("cp737"), with_levels("θ", "α")
    assert "set `encoding`" in refusal(content, its_study)
    assert "not in ascii" in refusal(content, its_study, encoding="ascii")
    assert rows_of(load(content, its_study, encoding="cp737")) == PATIENTS


def test_composed_and_decomposed_accents_are_the_same(load):
    content = unicodedata.normalize("NFD", table(sex=["é", "ü", "Ü", "É"]))
    assert rows_of(load(content, with_levels("é", "ü"))) == PATIENTS


def test_words_of_a_name_may_be_joined_another_way(load):
    content = CLEAN.replace("age", '"Age at\nentry"')
    assert rows_of(load(content, study(propensity={"numeric": ["age.at_entry"]}))) == PATIENTS


def test_names_that_differ_only_in_case_are_settled_by_a_mapping(load):
    assert rows_of(load(table(AGE=1), columns={"age": "age"})) == PATIENTS
