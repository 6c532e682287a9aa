"""What every reader shares: units in headings, rows of totals, and advice that is sound."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read_table

from mspi_jax.errors import InputError, InputWarning
from mspi_jax.files.fleet import read_fleet
from mspi_jax.files.log import read_log
from mspi_jax.files.tabular.choices import Choices
from mspi_jax.files.tabular.header import Wanted
from mspi_jax.files.tabular.table import find_columns
from mspi_jax.files.tabular.totals import find_total

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.errors.InputWarning")


def text(rows):
    return io.StringIO(rows.replace("|", "\n"))


def record(name, heading):
    keywords = {"required": ["event"], "optional": [name], "numeric": [name]}
    table = text(f'event,"{heading}"|A,2')
    return read_table(table, **keywords, column={name: heading}).records[0]


SCALED = {
    "birnbaum": "Birnbaum (1e-6/yr);Birnbaum (E-06);B x10-6;B (10⁻⁶);B (ppm);Birnbaum (1/h)",
    "exposure": "Demands (x1000);Demands ('000s);Demands (k);Demands x100;Demands in thousands",
    "failures": "failures per year;Failures/yr;Scrams per 7000 h;Failures per demand;Failures %",
    "probability": "Probability (1/h);Probability (%)",
    "run_hours": "Run time (min)",
}
PLAIN = {
    "birnbaum": "Birnbaum (1/yr);Birnbaum's measure;Birnbaum (dCDF/dp);Birnbaum 2000",
    "exposure": "Demands 2000-2010;Hours 2010-20;Hours 1999/2000;Exposure (demands/hours)",
    "failures": "k;Failures since 2000;Failures per pump;Failures (3 years)",
    "observed": "Observed (failures/hours)",
    "probability": "Probability (24 h);Value (1/yr)",
    "run_hours": "Run hours per month",
}


def cases(headings):
    return [(name, heading) for name, listed in headings.items() for heading in listed.split(";")]


@pytest.mark.parametrize(("name", "heading"), cases(SCALED))
def test_a_factor_or_a_unit_is_refused_once_the_column_is_read(name, heading):
    row = record(name, heading)
    assert row.text("event") == "A"
    with pytest.raises(InputError, match="mind the unit of") as refusal:
        row.number(name)
    assert heading in str(refusal.value)


@pytest.mark.parametrize(("name", "heading"), cases(PLAIN))
def test_years_and_harmless_units_are_no_factors(name, heading):
    assert record(name, heading).number(name) == 2


def test_a_fleet_may_count_time_in_thousands_but_not_demands():
    with pytest.warns(InputWarning, match="the rates are per that unit"):
        [fleet] = read_fleet(text("unit,failures,Hours (x1000)|A,1,6.5"), "rate")
    assert fleet.exposure.tolist() == [6.5]
    with pytest.raises(InputError, match=r"mind the unit of `Demands \(x1000\)`"):
        read_fleet(text("unit,failures,Demands (x1000)|A,1,6.5"), "demand")
    with pytest.raises(InputError, match="not their rate"):
        read_fleet(text("unit,Failures (per year),hours|A,1,6.5"), "rate")
    with pytest.raises(InputError, match="not their rate"):
        read_log(text("time,event,Count (per year)|5,failure,2|9,end,0"))


@pytest.mark.parametrize(
    ("rows", "row"),
    [
        ("A,0,52|B,1,61|C,9,70|Fleet total,10,183", 5),
        ("Alle,10,183|A,0,52|B,1,61|C,9,70", 2),
        ("A,0,1.2|B,1,3.4|Industry,10,6.9|C,9,2.2", 4),
        ("A,3,50|All units,3,50", 3),
        ("A,0,52|B,1,61|North total,1,113|C,9,70", 4),
        ("A,0,52|B,1,61|North,1,113|C,9,70|D,0,5|South,9,75", 4),
        ("A,3,50|B,3,50", None),
        ("A,3,50|B,3,50|C,0,0", None),
        ("A,0,52|B,1,61|C,2,113", None),
        ("A,0,12|B,0,12|C,0,24|D,0,12|E,0,12|F,0,24|G,1,7", None),
    ],
)
def test_a_row_of_totals_is_known_by_its_sums(rows, row):
    table = f"unit,failures,hours|{rows}"
    if row:
        with pytest.raises(InputError, match=f"row {row}: .* added up; .* --no-total"):
            read_fleet(text(table), "rate")
    [fleet] = read_fleet(text(table), "rate", no_total=bool(row))
    assert len(fleet.units) == table.count("|")


@pytest.mark.parametrize("total", ["a,Both,3,30", "Any,Both,8,100"])
def test_a_total_of_one_mode_or_of_all(total):
    with pytest.raises(InputError, match="row 6: 'Both'"):
        read_fleet(text(f"mode,unit,r,n|a,A,1,10|a,B,2,20|b,A,0,30|b,B,5,40|{total}"), "demand")


@given(
    st.lists(st.tuples(st.integers(0, 9), st.floats(1, 1e4)), min_size=2, max_size=30), st.data()
)
def test_a_total_is_found_wherever_it_stands(units, data):
    place = data.draw(st.integers(0, len(units)))
    figures = np.insert(units, place, np.sum(units, axis=0), axis=0)
    assert figures[find_total(figures, lambda _: [])] == pytest.approx(figures[place], rel=0.02)


def test_one_column_of_times_needs_the_word_too():
    with pytest.raises(InputError, match="row 4: this row holds the total"):
        read_log(text("time,note|100,seal|250,seal|350,Fleet total"))
    assert len(read_log(text("time,note|100,seal|250,seal|350,Total loss")).times) == 3


def message(rows, offered):
    """What a reader says that offers a column as the count, or to ignore it."""
    columns = find_columns(text(rows), Wanted(["period", "mode"], ["observed"]), Choices())
    at = columns.headings.index(offered)
    with pytest.raises(InputError) as refusal:
        columns.ask("?", (columns.option("observed", at), ""), (columns.ignoring(at), ""))
    return str(refusal.value)


@pytest.mark.parametrize(
    ("heading", "cells", "as_count", "to_ignore"),
    [
        ("Qty", "1 2 1 3", True, True),
        ("Unit", "1 2 1 2", False, False),
        ("Reactor No", "1 1 1 2", False, False),
        ("Unit", "2 2 2 2", False, True),
        ("Unit", "hours demands hours hours", False, True),
        ("Train", "1 2 1 2", False, True),
        ("Cause", "seal seal wear age", False, True),
    ],
)
def test_a_column_is_offered_only_for_what_it_can_be(heading, cells, as_count, to_ignore):
    rows = "|".join(f"{period},FTS,{cell}" for period, cell in enumerate(cells.split()))
    said = message(f"period,mode,{heading}|{rows}", heading)
    assert ("--column" in said, "--ignore" in said) == (as_count, to_ignore)
    assert as_count or to_ignore or f"`{heading}` tells the rows apart" in said


def test_a_column_without_which_rows_repeat_is_not_to_be_ignored():
    assert "--ignore" not in message("period,mode,Tr|1,FTS,a|1,FTS,b|2,FTS,a|2,FTS,b", "Tr")
