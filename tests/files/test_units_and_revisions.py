"""The columns `unit` and `effective` of a system table."""

import io
from datetime import date

import pytest

import mspi_jax as mspi
from mspi_jax.figures.selection import first_or

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")


def read(heading, *rows):
    """Each row is the cell under `heading`, the mode and its importance."""
    lines = [f"{cell},{mode},{birnbaum},EAC,demand,0.005,96" for cell, mode, birnbaum in rows]
    header = f"{heading},mode,birnbaum,system,kind,baseline,exposure"
    return mspi.read_systems(io.StringIO("\n".join([header, *lines])))


@pytest.mark.parametrize("heading", ["Unit", "Reactor", "Unit no."])
@pytest.mark.parametrize(
    "units",
    [
        ("1", "2"),
        ("Unit 1", "Unit 2"),
        ("C", "D"),
        ("N", "S"),
        ("First", "Second"),
        ("Test reactor A", "Number 2"),
    ],
)
def test_two_units_systems_of_one_name_stay_apart(heading, units):
    systems = read(heading, (units[0], "FTS", 1e-5), (units[1], "FTS", 2e-5))
    found = [(each.unit, each.name, each.mode("FTS").birnbaum) for each in systems]
    assert found == [(units[0], "EAC", 1e-5), (units[1], "EAC", 2e-5)]


@pytest.mark.parametrize(
    "units",
    [
        ("hours", "demands"),
        ("1/h", "1/d"),
        ("per demand", ""),
        ("run hours", "x"),
        ("h", "-"),
        ("", ""),
    ],
)
def test_units_of_measure_are_left_unread(units):
    with pytest.warns(mspi.InputWarning, match="`unit` is not used"):
        [system] = read("unit", (units[0], "FTS", 1e-5), (units[1], "FTL", 2e-5))
    assert (system.unit, len(system.modes)) == ("", 2)


def test_a_mode_is_its_latest_row_and_keeps_the_earlier_ones():
    rows = ("2025Q2", "FTS", 3e-5), ("", "fts", 1e-5), ("45427", "FTS", 2e-5)
    [mode] = read("Effective date", *rows)[0].modes
    assert [(row.effective, row.birnbaum) for row in (*mode.earlier, mode)] == [
        (None, 1e-5),
        (date(2024, 5, 15), 2e-5),
        (date(2025, 4, 1), 3e-5),
    ]


def test_a_column_effective_that_dates_no_revision_may_hold_anything():
    assert len(read("effective", ("yes", "FTS", 1e-5), ("no", "FTL", 1e-5))[0].modes) == 2


@pytest.mark.parametrize(
    "heading, cells, message",
    [
        ("unit", ("1", ""), "row 3, column unit: unit is empty"),
        ("effective", ("", ""), "row 3, column mode: .* appears twice"),
        ("effective", ("2024-05-15", "2024-05-15"), "both rows are effective from 2024-05-15"),
        ("effective", ("", "01/04/2025"), "row 3, column effective: .* with the year first"),
        ("effective", ("", "2"), "not one certain date"),
    ],
)
def test_doubtful_rows_are_refused(heading, cells, message):
    with pytest.raises(mspi.InputError, match=message):
        read(heading, *((cell, "FTS", 1e-5) for cell in cells))


@pytest.mark.parametrize(
    "columns",
    [
        [{"colour": "green", "index": 9e-7}, {"colour": "white", "index": 1e-7}],
        [{"scenario": "baseline", "green": 0.9}, {"scenario": "baseline", "green": 0.8}],
        [{"scenario": "all", "green": 0.3}, {"scenario": "all", "green": 0.4}],
        [{"scenario": "baseline", "alarmed": None}, {"scenario": "baseline", "alarmed": 0.1}],
        [{"false_positive": 0.1}, {"false_positive": 0.2}],
    ],
)
def test_a_figure_is_of_the_worst_system_unless_one_is_named(columns):
    rows = ({"unit": u, "system": "EAC", **own} for u, own in zip("12", columns, strict=True))
    table = mspi.Table(tuple(rows))
    chosen = [first_or(table, system=name).row()["unit"] for name in (None, "EAC", "Unit 1 EAC")]
    assert chosen == ["2", "2", "1"]
