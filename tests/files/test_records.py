import io
from datetime import date

import pandas as pd
import pytest

import mspi_jax as mspi

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")


def read(text, **options):
    return mspi.read_records(io.StringIO(text.replace(" / ", "\n")), **options)


def periods(records):
    return [records.scale.label(entry.period) for entry in records.entries]


def test_a_quarter_is_read_however_it_is_written():
    written = (
        "2024Q2|2024-q2|2024 Q2|24Q2|Q2 2024|Q2-24|Q2'24|Q2/2024|2Q24|2Q2024|2q 2024|2024 2Q|"
        "2nd quarter 2024|Qtr 2 2024|2024-04-01|2024-06-30 23:59|30/06/2024|5 May 2024|20240630|"
        "2024-05|05/2024|May 2024|Jun-24"
    )
    cells = written.split("|")
    records = read("period,mode / " + " / ".join(f"{cell},pump" for cell in cells))
    assert periods(records) == ["2024Q2"] * len(cells)


@pytest.mark.parametrize(
    "text, options, expected",
    [
        ("period,mode / 7,a / -1,a / 3.0,a", {}, [7, -1, 3]),
        ("period,mode / 4Q99,a / 1Q00,a", {}, ["1999Q4", "2000Q1"]),
        ("Year,Quarter,Failure mode / 2023,4,a / 2024,Q1,a", {}, ["2023Q4", "2024Q1"]),
        ("year,month,mode / 2023,12,a / 2024,3,a", {}, ["2023Q4", "2024Q1"]),
        ("Calendar Year,quarter,mode / 2019,1,a / 2021,3,a", {}, ["2019Q1", "2021Q3"]),
        ("FY,quarter,mode / FY19,Q1,a / FY21,3rd,a", {}, ["2019Q1", "2021Q3"]),
        ("Yr,month,mode / 19,Jan,a / 21,September,a", {}, ["2019Q1", "2021Q3"]),
        ("Yr,period,mode / 2019,4,a / 2020,5,a", {}, [4, 5]),
        ("year,date,mode / 2023,Jul 14,a / 2024,21 Nov,a", {}, ["2023Q3", "2024Q4"]),
        ("year,date,mode / 2023,Jul 23,a / 2024,12/20,a", {}, ["2023Q3", "2024Q4"]),
        ("date,mode,CR / 2024-01-05,a,R1 / 2024-01-05,a,R2", {}, ["2024Q1", "2024Q1"]),
        ("date,mode / 45382,a / 45383.5,a", {}, ["2024Q1", "2024Q2"]),
        ("date,mode / 01/04/2024,a", {"date_order": "mdy"}, ["2024Q1"]),
        ("date,mode / 2024-02-29,a / Mar 2024,a", {"period": "month"}, ["2024-02", "2024-03"]),
        ("when,mode / 1,a / 2,a / 3,a", {"column": {"period": "when"}, "end": 2}, [1, 2]),
        ("date,mode,observed / 2024-01-05,a,1 / 2024-01-06,a,1", {}, ["2024Q1", "2024Q1"]),
        ("period,mode", {"start": date(2024, 1, 1), "end": "2024Q4"}, []),
    ],
)
def test_other_layouts(text, options, expected):
    assert periods(read(text, **options)) == expected


def test_a_data_frame_may_hold_timestamps_or_periods():
    days = pd.to_datetime(["2023-12-31", "2024-01-01"])
    for cells in (days, days.to_period("Q")):
        frame = pd.DataFrame({"period": cells, "mode": "pump", "observed": 1})
        assert periods(mspi.read_records(frame)) == ["2023Q4", "2024Q1"]


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("period,mode,observed / 2024Q1,a,1 / 1Q24,A,1", {}, "row 3.*2024Q1 already, in row 2"),
        ("FY,Calendar Year,quarter,mode / 2024,2023,1,a", {}, "--column year=FY"),
        ("Jahr,quarter,mode / 2023,1,a / 2024,2,a", {}, "--column year=Jahr"),
        ("FY,month,mode / 2024,11,a", {}, "a fiscal year does not say"),
        ("year,quarter,mode / 2024,1,a / ,2,a", {}, "row 3, column year"),
        ("year,period,mode / 2023,7,a / 2024,7,a", {}, "not a period"),
        ("date,mode,CR / 2024-01-05,a,R1 / 2024-02-05,a,R2 / 2024-01-05,a,R1", {}, "repeats row 2"),
        ("period,mode / 2024Q5,a", {}, "row 2, column period: period is '2024Q5'"),
        ("period,mode / 2024Q1,a / 2,a", {}, "write all in the same way"),
        ("period,mode / 202401,a", {}, "write a quarter as 2024Q1"),
        ("period,mode / 1.5,a", {}, "not a period"),
        ("period,mode / 01/04/2024,a", {}, "--date-order"),
        ("period,mode / 2024Q1,a", {"period": "month"}, "is a quarter"),
        ("period,mode / 1,a / 1201,a", {}, "limit of 1,200 periods"),
        ("period,mode / 2024Q1,a", {"end": "2023Q1"}, "check --start and --end"),
        ("period,mode / 2024Q1,a", {"end": "soon"}, "end is 'soon'"),
        ("period,mode", {}, "no rows"),
        ("period,mode,observed / 1,a,", {}, "observed is empty"),
        ("period,mode,observed / 1,a,-1", {}, "give 0 or more"),
        ("period,mode,trips / 1,a,0", {}, "--column observed=trips"),
        ("period,mode,exposure / 1,a,500", {}, "need a column observed"),
        ("period,mode,observed,exposure (1000 h) / 1,a,0,5", {}, "exposure"),
        ("system,period,mode / A,1,a / ,2,a", {}, "system is empty"),
    ],
)
def test_doubtful_records_are_refused(text, options, message):
    with pytest.raises(mspi.InputError, match=message):
        read(text, **options)


def test_what_a_list_leaves_open_is_said():
    with pytest.warns(mspi.InputWarning) as caught:
        read("period,mode / 2021Q2,a / 2023Q1,a")
    notes = " ".join(str(each.message) for each in caught)
    assert "each row is one failure" in notes and "from 2021Q2 to 2023Q1" in notes
