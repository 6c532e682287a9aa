import io
import os
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read_table

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError
from mspi_jax.files.tabular.choices import sharing
from mspi_jax.files.tabular.text import read_text

COLUMNS = {
    "required": ["mode", "exposure"],
    "optional": ["mission", "system", "beta", "observed", "event", "lump_into"],
    "numeric": ["exposure", "mission"],
}
CLEAN = "mode,exposure,mission\nSüd 1,1234.5,0.00005\nB,69,\n"
VALUES = [("Süd 1", 1234.5, 5e-5), ("B", 69, None)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **COLUMNS)

    return read


def values(sheet):
    return [(r.text("mode"), r.number("exposure"), r.number("mission")) for r in sheet.records]


@pytest.mark.parametrize(
    "content",
    [
        *map(CLEAN.encode, ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace("ü", "u\u0308"),
        "sep=;\nmode;exposure;mission\nSüd 1;1.234,5;5,00E-05\nB;69;\n",
        'Plant, Q3\n\n,mode,exposure,mission\n,,,\n,Süd 1,"1,234.50",5.00E-05\n\n,B,69\n',
        ' MODE , Exposure\xa0,notes,Mission\n Süd\xa01 ,1\u202f234.5, "a, b\nc",0.005%\nB,69,,\n',
        "mode,exposure,mission\nSüd 1,1234.5,5e-5,\nmode,exposure,mission\nB,69,,\n",
        '"Plant" data\nmode,exposure,mission,notes\nSüd 1,1234.5,5e-5,3" pipe\nB,69,,\n',
    ],
)
def test_saved_forms_read_like_the_clean_file(read, content):
    sheet = read(content)
    assert values(sheet) == VALUES
    assert sheet.columns == ("mode", "exposure", "mission")
    assert [note.split(": ")[1] for note in sheet.notes] == (
        ["column `notes` is not used"] if sheet.unused else []
    )


def test_code_page_is_noted_only_where_it_matters(read):
    sheet = read(CLEAN.encode("cp1252"))
    assert values(sheet) == VALUES
    assert "Windows-1252" in sheet.notes[0]
    assert "1252" not in str(read("mode,exposure,notes\nA,1,café\n".encode("cp1252")).notes)
    assert values(read(b"caf\xe9\n" + CLEAN.encode())) == VALUES


@pytest.mark.parametrize(("first", "row"), [("", 2), ("sep=,\n", 2), ('"Two\nlines"\n\n', 4)])
def test_rows_are_numbered_as_in_a_spreadsheet(read, first, row):
    assert read(first + CLEAN).records[0].origin.row == row


@pytest.mark.parametrize(
    ("delimiter", "cell", "other", "expected"),
    [
        (",", "1.234", "1", 1.234),
        ("\t", "1.234", "1", 1.234),
        (";", "1,234", "1", 1.234),
        (";", "1.234", "0,5", 1234),
        (";", "1.234", "0.5", 1.234),
        (";", "1,234", "0.005", 1234),
        ("\t", "1,234", "0,005", 1.234),
        (",", "1,234", "0.5", 1234),
        (";", "1.000E-03", "0,5", 0.001),
        (";", "1'234'567.5", "1", 1234567.5),
        (",", "12,34,567", "1", 1234567),
        (",", "\u22125", "1", -5),
        (",", "\uff11\uff12", "1", 12),
    ],
)
def test_the_whole_file_decides_the_decimal_mark(read, delimiter, cell, other, expected):
    text = f'mode|exposure\nA|"{cell}"\nB|"{other}"\n'.replace("|", delimiter)
    assert read(text).records[0].number("exposure") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mode;exposure\nA;1.234\nB;01.02.2024\n", "no other number"),
        ('mode,exposure\nA,"1,234"\n', "no other number"),
        ("mode\texposure\nA\t1,234\n", "no other number"),
        ("mode;exposure\nA;1,234\nB;0.5\nC;0,5\n", "both decimal points and decimal commas"),
    ],
)
def test_ambiguous_numbers_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=f"row 2, column exposure.*{cause}.*write 1234 "):
        values(read(text))


@pytest.mark.parametrize("cell", ["nan", "inf", "1e999", "8 h", "1_0", "1.2.3", "1 2", "-", "#N/A"])
def test_other_text_is_no_number(read, cell):
    with pytest.raises(InputError, match=r"table\.csv, row 2, column exposure"):
        values(read(f"mode,exposure\nA,{cell}\n"))


@given(st.floats(-1e12, 1e12), st.sampled_from([",.6f", ".3E", ",.3f", ".17g"]), st.booleans())
def test_numbers_survive_either_locale(tmp_path_factory, number, style, european):
    written = format(number, style)
    text = f"mode;exposure;mission\nA;{written};0.5\n"
    path = tmp_path_factory.getbasetemp() / "locale.csv"
    path.write_text(text.translate(str.maketrans(".,", ",.")) if european else text)
    assert values(read_table(path, **COLUMNS)) == [("A", float(written.replace(",", "")), 0.5)]


def test_a_lone_column_keeps_its_decimal_commas(tmp_path):
    (path := tmp_path / "log.csv").write_text("time\n1,5\n1,250\n")
    sheet = read_table(path, required=["time"], optional=[], numeric=["time"])
    assert [record.number("time") for record in sheet.records] == [1.5, 1.25]


@pytest.mark.parametrize("heading", ["mision", "Misison", "Mission time", "sytem", "obsreved"])
def test_a_misspelt_optional_column_is_refused(read, heading):
    with pytest.raises(InputError, match=r"row 1.*rename it (mission|system|observed|lump_into)"):
        read(f"mode,exposure,{heading}\nA,1,2\n")


def test_ordinary_extra_columns_are_named_in_one_note(read):
    extra = "notes,comment,unit,source,date,data,model,delta,revision,version,observer,subsystem"
    (note,) = read(f"mode,exposure,{extra}\nA,1\n").notes
    assert all(f"`{heading}`" in note for heading in extra.split(","))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("mode,exposure,mission,mision\nA,1,2,3\n", "`mision` is not used"),
        ("mode,exposure,beta factor\nA,1,2\n", "`beta factor` is not used"),
        (",mode,exposure\nNorth,A,1\n", "no heading"),
        ("mode,exposure,notes\nA,1,\n,,checked\n", "row 3 is skipped"),
    ],
)
def test_doubtful_omissions_are_noted(read, text, note):
    assert note in read(text).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "no header"),
        ("mode,hours\nA,1\n", "row 1.*no column exposure"),
        ("mode,total exposure\nA,1\n", "rename it exposure"),
        ("mode,exposure,Exposure\nA,1,2\n", "two columns"),
        ("mode;exposure\nA;1;2\n", "row 2.*3 cells"),
        ("mode,exposure,mission,notes\nA,1,234,0.5,\n", "row 2.*1,234 is one number"),
        ("mode,exposure,mission\nA,0,5,\n", "row 2.*0,5 is one number"),
        ('mode,exposure,notes\nA,1,"open\nB,2,\n', "row 2.*quotation mark"),
        ('mode,exposure,notes\nA,1,"\nB,2,"\n', "row 2.*quotation mark"),
        pytest.param("mode,exposure\nA," + "1" * 200_000, "row 2.*too long", id="long cell"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_broken_tables_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(("limit", "size"), [("FILE_BYTES", len(CLEAN.encode())), ("ROWS", 3)])
def test_limits(read, monkeypatch, limit, size):
    monkeypatch.setattr(limits, limit, size)
    assert values(read(CLEAN)) == VALUES
    with pytest.raises(LimitError):
        read(CLEAN + "C,1,\n")


@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="needs /dev/stdin")
def test_a_pipe_is_read_without_heavy_imports():
    script = (
        f"import sys; sys.path[:] = {sys.path!r}; from reading import read_table;"
        f"print(len(read_table('/dev/stdin', **{COLUMNS}).records),"
        "*{'jax', 'numpy', 'pandas', 'python_calamine'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], input=CLEAN.encode(), capture_output=True)
    assert run.stdout.split() == [b"2"]


@pytest.mark.parametrize("heading", ["Mission (h)", "mission_hours", "MissionHrs", "MISSION [h]"])
def test_a_heading_may_carry_a_unit(read, heading):
    sheet = read(CLEAN.replace("mission", heading))
    assert values(sheet) == VALUES
    assert [note.split(": ")[1] for note in sheet.notes] == [f"mission is `{heading}`"]


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "utf-8-sig"])
def test_a_stated_encoding(encoding):
    data = "mode,exposure\nЩиты,1\n".encode(encoding)
    stated = encoding.replace("utf-8-sig", "cp1251")  # A byte-order mark knows better.
    sheet = read_table(io.BytesIO(data), **COLUMNS, encoding=stated)
    assert (values(sheet), sheet.notes) == ([("Щиты", 1, None)], ())
    for wrong, message in (("ascii", "not in ascii"), ("hex", "no encoding")):
        with pytest.raises(InputError, match=message):
            read_table(io.BytesIO(b"mode\xff"), **COLUMNS, encoding=wrong)


def test_shared_choices_serve_the_tables_that_they_fit():
    def both(**choices):
        with sharing(**choices) as keywords:
            texts = ("Name,exposure\nA,1\n", "mode,exposure,x\nB,2,3\n")
            return [read_table(io.StringIO(text), **COLUMNS, **keywords) for text in texts]

    first, second = both(column={"mode": "name"}, ignore="x")
    assert (values(first), first.notes, second.notes) == ([("A", 1, None)], (), ())
    with pytest.raises(InputError, match="--ignore y fits none"):
        both(column={"mode": "name"}, ignore="y")


def test_streams_and_frames_are_limited(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    monkeypatch.setattr(limits, "ROWS", 1)
    for source in (io.StringIO(CLEAN), io.BytesIO(CLEAN.encode()), pd.read_csv(io.StringIO(CLEAN))):
        with pytest.raises(LimitError):
            read_table(source, **COLUMNS)
