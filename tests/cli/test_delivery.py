"""Workbooks, merged notes, and the options that choose what is read."""

import csv
import io
import shlex
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pytest

import mspi_jax as mspi
from mspi_jax.cli import reading
from mspi_jax.cli.parser import build_parser
from mspi_jax.files import result_workbook
from mspi_jax.files.result_workbook import write_workbook
from mspi_jax.index.arguments import label, prefix
from mspi_jax.index.notes import merge_notes
from mspi_jax.results import Result, Table

PLANT = """unit,system,mode,kind,baseline,exposure,birnbaum,observed
1,EDG,=FTS,demand,0.004,120.4,1e-5,1
1,HPI,=FTS,demand,0.004,120.4,2e-5,0
2,EDG,=FTS,demand,0.004,120.4,3e-5,2
"""


def sheets(path):
    book = openpyxl.load_workbook(path)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    return {sheet.title: list(sheet.values) for sheet in book}


def as_in_csv(value):
    if isinstance(value, bool) or value is None:
        return "" if value is None else str(value).lower()
    return value if isinstance(value, str) else float(value)


def from_csv(cell):
    try:
        return cell if cell == "inf" else float(cell)
    except ValueError:
        return cell.removeprefix("'")


@pytest.mark.parametrize(
    ("line", "tables"),
    [
        ("assess plant.csv --system HPI --prior cni", ["index", "modes", "parameters"]),
        ("compare --prior cni", ["colours", "summary", "fragility", "frontier", "parameters"]),
    ],
)
def test_each_sheet_is_the_table_of_its_name(mspi_command, line, tables):
    Path("plant.csv").write_text(PLANT.replace("\n1,", "\nNorth,"))
    status, out, err = mspi_command(f"{line} --output out.XLSX")
    assert (status, out) == (0, ""), err
    found = sheets("out.XLSX")
    assert found["settings"][1] == ("command", f"mspi {line} --output out.XLSX")
    for name in tables:
        printed = csv.reader(io.StringIO(mspi_command(f"{line} --table {name} --format csv").out))
        expected = [list(map(from_csv, row)) for row in printed]
        assert [list(map(as_in_csv, row)) for row in found[name]] == expected
    mspi_command(f"{line} --table parameters --format csv --output one.xlsx")
    assert sheets("one.xlsx").keys() - {"notes"} == {"parameters", "settings"}


def test_a_command_with_one_table(mspi_command):
    mspi_command("update --kind rate --failures 1 --exposure 10 --prior jeffreys --output u.xlsx")
    headings, row = sheets("u.xlsx")["update"]
    assert row[headings.index("mean")] == pytest.approx(0.15)


CALIBRATE = "calibrate --family conjugate --max-false-positive 0.1"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --output a.xls", "only as .xlsx"),
        ("compare --output a.ODS --format csv", "only as .xlsx"),
        ("compare --output a.xlsx --format json", "not JSON"),
        ("compare --report a.xlsx", "--report writes no workbook"),
        (f"{CALIBRATE} --output a.xlsx", "--workbook FILE.xlsx"),
        (f"{CALIBRATE} --output a.toml --workbook a.csv", "only as .xlsx"),
        ("compare a.csv --importance b.xml --importance c.xml", "twice, as b.xml and as c.xml"),
        ("compare a.csv --system A --system B", "--system is given twice"),
        ("compare a.csv --cdf 1e-5 --cdf 2e-5", "--cdf is given twice"),
        ("pool a.csv --mode A --mode B", "--mode is given twice"),
        ("compare a.csv --top CD=0.1 --top CD=0.2", "their product"),
        ("compare a.csv --top CD=98%", "no number"),
    ],
)
def test_what_would_mislead_is_refused_at_once(mspi_command, line, message):
    status, _, err = mspi_command(line)
    assert (status, message in err, list(Path().iterdir())) == (2, True, [])


def test_a_later_setting_replaces_an_earlier_one_aloud(capsys):
    line = "compare --seed 1 --seed 2 --system A --system A"
    assert build_parser().parse_args(line.split()).seed == 2
    said = "Note: --seed is given twice, as 1 and as 2; the later one is used.\n"
    assert capsys.readouterr().err == said


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("--system edg", [("1", "EDG"), ("2", "EDG")]),
        ("--unit 1", [("1", "EDG"), ("1", "HPI")]),
        ("--unit 2 --system EDG", [("2", "EDG")]),
        ("--unit 3", "no unit is named '3'; choose among 1 and 2"),
        ("--unit 2 --system HPI", "no system of unit 2 is named 'HPI'; choose among EDG$"),
    ],
)
def test_a_unit_and_a_system_are_chosen(tmp_path, choice, expected):
    (path := tmp_path / "plant.csv").write_text(PLANT)
    options = build_parser().parse_args(["assess", str(path), *choice.split()])
    if isinstance(expected, str):
        with pytest.raises(mspi.InputError, match=expected):
            reading.systems(options)
    else:
        assert [(each.unit, each.name) for each in reading.systems(options)] == expected


def test_the_recorded_words_repeat_the_reading_options():
    line = "a.csv --unit 1 --system=-A --encoding cp1250 --column 'mode=A b' --ignore c --sheet d"
    line += " --importance e.xml --cdf 1e-05 --top CD --top I/CD=0.0002 --common-cause '*CCF*'"
    in_folders = line.replace("a.csv", "x/a.csv").replace("e.xml", "y/e.xml")
    options = build_parser().parse_args(["compare", *shlex.split(in_folders)])
    assert reading.recorded(options) == shlex.split(line)
    assert reading.recorded(build_parser().parse_args(["compare"])) == []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Made(Result):
    systems: tuple = ()
    varied: tuple = ()
    stored: Table = Table(({"a": 1},))  # noqa: RUF009

    @property
    def empty(self) -> Table:
        return Table(())

    @property
    def unasked(self) -> "Table":
        raise mspi.InputError("give ahead")

    def slow(self, shift: float = 0.5) -> Table:
        return Table(({"shift": shift},))

    def needs_more(self, horizon: float) -> Table:
        raise AssertionError


def test_python_writes_the_tables_that_apply(tmp_path, monkeypatch):
    result, path = Made(({"n": 1}, {"n": 2}), notes=("x" * 40_000,)), tmp_path / "out.xlsx"
    write_workbook(result, path)
    found = sheets(path)
    assert list(found) == ["result", "stored", "slow", "notes", "settings"]
    notes = ["".join(filter(None, row)) for row in found["notes"][1:]]
    assert notes == ["x" * 40_000, "The workbook has no sheet unasked: give ahead."]

    monkeypatch.setattr(result_workbook, "MAX_ROWS_TO_SOLVE_AGAIN", 1)
    write_workbook(result, path, force=True)
    assert "slow" not in sheets(path)
    assert "--table slow" in sheets(path)["notes"][-1][0]
    write_workbook(result, path, tables="slow", force=True)
    assert sheets(path)["slow"] == [("shift",), (0.5,)]
    with pytest.raises(mspi.InputError, match="there are result, stored, empty, unasked, slow"):
        write_workbook(result, path, tables=["other"], force=True)


@pytest.mark.parametrize(
    ("names", "meant", "subject"),
    [
        ("/A /B /C", "/A /B /C", "every system"),
        ("/A /B /C", "/A /C", "systems A and C"),
        ("/A /B /C", "/B", "system B"),
        ("/A /A:_B /C", "/A /A:_B", "systems A and A: B"),
        ("1/A 1/B 2/A 2/B", "1/A 1/B 2/B", "every system of unit 1; system B of unit 2"),
        ("1/A 1/B 2/A 2/B", "2/A", "unit 2: system A"),
    ],
)
def test_a_note_about_several_systems_comes_once(names, meant, subject):
    modes = [mspi.Mode("M", "demand", 0.01, 9, 1e-5)]
    parts = {each: each.replace("_", " ").split("/") for each in names.split()}
    systems = {key: mspi.System(modes, name, unit=unit) for key, (unit, name) in parts.items()}
    result = Made((), systems=tuple(systems.values()))
    notes = [prefix(label(systems[each], result.systems)) + "FTS: text" for each in meant.split()]
    merged = merge_notes(["first", *notes, "FTS: text", "first"], result)
    assert merged == ["first", f"{subject}: FTS: text", "FTS: text"]


def test_a_note_about_several_points_of_a_sweep_comes_once():
    points = tuple({"a": a, "b": b} for a in (1, 2) for b in (3, 4))
    meant = {"all": points, "row": points[:2], "two": points[1:3]}
    notes = [prefix(point) + text for text, own in meant.items() for point in own]
    merged = merge_notes(notes, Made(points, varied=("a", "b")))
    assert merged == ["every point: all", "a 1: row", "a 1: b 4; a 2: b 3: two"]


def test_merged_notes_reach_every_output(mspi_command):
    Path("plant.csv").write_text(PLANT)
    _, _, err = mspi_command("compare plant.csv --prior cni --output out.xlsx --report page.html")
    [note] = [line.removeprefix("Note: ") for line in err.splitlines() if "120.4" in line]
    assert note.startswith("every system: ")
    assert (note,) in sheets("out.xlsx")["notes"]
    assert Path("page.html").read_text("utf-8").count("every system: ") == 1
