"""A log with one reading is read, and one with two is refused with the options for each."""

import argparse
import io
import re
import shlex
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from mspi_jax.cli import log_options
from mspi_jax.errors import InputError, LimitError
from mspi_jax.files.log import read_log

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.errors.InputWarning")

FAULTS = Path(__file__).parents[1] / "faults"
DAYS = "--start 2023-01-01 --unit days"
YEAR = f"{DAYS} --end 2023-12-31"


@pytest.fixture
def read(tmp_path):
    """Read a file, or rows separated by bars, as the command does. Gives the log and the notes."""
    parser = argparse.ArgumentParser()
    log_options.add_log(parser)

    def read(source, options=""):
        if isinstance(source, str):
            (tmp_path / "log.csv").write_text(source.replace("|", "\n"), encoding="utf-8")
            source = tmp_path / "log.csv"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            log = log_options.read(parser.parse_args([str(source), *shlex.split(options)]))
        return log, [str(each.message).removeprefix(f"{source}: ") for each in caught]

    return read


def offered(read, source, options=""):
    """The options of each reading in the refusal, just as they stand there."""
    with pytest.raises(InputError) as caught:
        read(source, options)
    advice = re.split(r"give (?=--)|order: ", str(caught.value))[-1]
    return [re.sub(r" \((if|to) .*", "", each) for each in re.split(r" or (?=--)", advice)]


def story(log):
    """Each system's windows and failures, as in "a 0-9: 2 5; b 0-4:"."""
    lines = []
    for i, name in enumerate(log.systems):
        spans = [f"{a:g}-{b:g}" for owner, a, b, _ in zip(*log.windows, strict=True) if owner == i]
        groups = [f"{n:g}<{b:g}" for owner, _, b, n in zip(*log.grouped, strict=True) if owner == i]
        times = [f"{age:g}" for age in log.times[log.owners == i]]
        lines.append(" ".join([name, f"{','.join(spans)}:", *times, *groups]).strip())
    return "; ".join(lines)


def shape(log):
    """The maximum likelihood shape, with the scale profiled out."""

    def mass(intervals, beta):
        return (intervals.stops / log.end) ** beta - (intervals.starts / log.end) ** beta

    def loss(beta):
        exact = np.sum(np.log(beta) + (beta - 1) * np.log(log.times / log.end))
        grouped = log.grouped.counts @ np.log(mass(log.grouped, beta))
        return log.count * np.log(mass(log.windows, beta).sum()) - exact - grouped

    return minimize_scalar(loss, bounds=(0.05, 20), options={"xatol": 1e-9}).x


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("retired_at_failure.csv", "", 0.290254),
        ("status_codes.csv", "", 1.066321),
        ("count_column.csv", "", 2.579892),
        ("grouped.csv", "--grouped", 0.402064),
        ("work_orders.csv", "--end 1000", 0.927356),
        ("compact_dates.csv", YEAR, 1.203358),
        ("short_dates.csv", YEAR, 1.203358),
        ("last_day.csv", YEAR, 1.045189),
        ("calendar_years.csv", "--start 1990 --end 2020", 0.537070),
        ("calendar_years.csv", "--start 1990-01-01 --end 2019-12-31 --unit days", 0.537070),
        ("gaps.csv", "", 5.438462),
        ("windows.csv", "", 1.416020),
        ("late_entry.csv", "", 6.869545),
        ("durations.csv", "--end 1000", 0.566784),
        ("merged_record.xlsx", "--end 1000", 0.927356),
    ],
)
def test_the_made_up_logs(read, name, options, expected):
    assert shape(read(FAULTS / name, options)[0]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("valve_seats", "", 1.399579),
        ("cylinder", "", 4.059137),
        ("halfbeak", "", 2.760310),
        ("computer_lab", "", 1.326806),
        ("amsaa_windows", "", 2.494469),
        ("coal", "--start 1851 --end 1963", 0.664106),
        ("musa_grouped", None, 0.469048),
    ],
)
def test_the_public_logs(read, public_data, name, options, expected):
    path = public_data / "logs" / f"{name}.csv"
    log, _ = read(path, offered(read, path)[0] if options is None else options)
    assert shape(log) == pytest.approx(expected, abs=1e-6)


def test_the_command_forecasts_each_asset_and_says_how_it_read_them(mspi_command):
    path = shlex.quote(str(FAULTS / "asset_column.csv"))
    _, out, err = mspi_command(f"forecast {path} --end 1000 --horizon 1 --table parameters")
    assert "2.5" in out and "system is `asset`" in err


@pytest.mark.parametrize(
    "text", ["time|3|8", "System,Time,Event|a,3,Failure|a,9,end", ",time,count,event|0,3,2,failure"]
)
def test_a_clean_log_brings_no_note(read, text):
    assert read(text)[1] == []


@pytest.mark.parametrize(
    "text, row",
    [
        ("Engine,Days,Status|E1,326.5,1|E1,653,0|E2,98,1|Total,1077.5,2", 5),
        ("remark,TBF|Sum:,30|,10|,20", 2),
    ],
)
def test_a_row_of_totals_is_no_failure(read, text, row):
    with pytest.raises(InputError, match="total of the others") as caught:
        read(text)
    assert caught.value.row == row


def test_a_total_failure_is_a_failure(read):
    log, _ = read("time,damage|10,partial|20,partial|45,total")
    assert log.count == 3


def test_one_note_says_how_it_was_read_and_one_what_was_left(read):
    text = "ID,Days,No.,cost,crew|a,5,1,9,x|a,9,0,,|b,7,0,,"
    assert read(text, "--ignore Crew")[1] == [
        "time is `Days`, system is `ID`, event is `No.`; 1 is a failure, 0 an end",
        "column `cost` is not used",
    ]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("vin,days,event|a,5,R4490|a,9,End|b,4,MEnd", "", "a 0-9: 5; b 0-4:"),
        ("loco,days,event|1,5,Repair|1,9,End|2,3,End", "", "1 0-9: 5; 2 0-3:"),
        ("System ID,Event,Time to Event|1,S,2|1,F,5|1,E,9", "", "1 2-9: 5"),
        ("system,time,status|a,5,2|a,7,1|b,6,1", "", "a 0-7: 5; b 0-6:"),
        ("id,time,censored|1,5,0|2,9,1|3,4,1", "", "1 0-5: 5; 2 0-9:; 3 0-4:"),
        ("time,event|5,|7,|9,end", "", "0-9: 5 7"),
        ("time,what|5,failure|9,censored", "", "0-9: 5"),
        ('"unit" "t"|"1" "a" 5|"2" "b" 7', "", "a 0-5: 5; b 0-7: 7"),
        ("FN,IF,FT|1,3,3|2,30,33|3,0,33", "", "0-33: 3 33 33"),
        ("FN,IF|1,0.1|2,0.2", "--end 0.3", "0-0.3: 0.1 0.3"),
        ("asset,time|a,5|a,7|Printed on Monday,", "", "a 0-7: 5 7"),
        ("id,start,stop,event|1,0,4,0|2,0,6,1|3,0,5,0", "", "1 0-4:; 2 0-6: 6; 3 0-5:"),
        ("WONUM,ASSETNUM,REPORTDATE,WORKTYPE|7,a,2023-01-05,CM", DAYS, "0-4: 4"),
        ("ASSETNUM,FAILDATE|a,2023-01-05|b,2023-01-03", DAYS, "a 0-4: 4; b 0-2: 2"),
        ("40|150", "", "0-150: 40 150"),
        ("id,age,tstart,tstop,status|1,60,0,4,1|1,60,4,6,0|1,60,8,9,1", "", "1 0-6,8-9: 4 9"),
        ("t.start,t.stop,time,event|0,4,4,1|4,9,5,0", "", "0-9: 4"),
        ("system,time,n|a,5,2|a,7,0|b,6,0", "--column count=n", "a 0-7: 5 5; b 0-6:"),
        (
            "time,n,event|10,2,failure|20,1,end|30,,start|40,4,end",
            "--grouped",
            "0-20,30-40: 2<10 1<20 4<40",
        ),
        (
            "date,qty|2023-01-31,3|2023-01-11,2",
            f"{DAYS} --grouped --end 2023-01-31",
            "0-31: 2<10 3<31",
        ),
        ("Date,Time|02.01.2023,06:00|13.01.2023,6:00 PM", DAYS, "0-12.75: 1.25 12.75"),
        ("Failure date,Repair date|2023-01-05,2023-01-09", DAYS, "0-4: 4"),
        ("date|14/02/23", DAYS, "0-44: 44"),
        ("date|23-02-14", DAYS, "0-44: 44"),
        ("date|14FEB2023:06:00:00|Tue 14 Feb 2023 12:00", DAYS, "0-44.5: 44.25 44.5"),
        ("date|44971", "--start 44927 --end 45292", "0-365: 44"),
        ("timestamp|1676354400", DAYS, "0-44.25: 44.25"),
        ("time|2023-01-02T06:00+09:00", DAYS, "0-1.25: 1.25"),
        ("time,event|2023-01-03 12:00,failure|2023-01-03,end", DAYS, "0-3: 2.5"),
        ("time,event|2023-01-03,start|2023-01-05,failure|2023-01-09,end", DAYS, "2-8: 4"),
        ("time|2023-01-05", f"{DAYS} --origin 2022-12-30", "2-6: 6"),
        ("time (mm:ss)|1:30", "--unit seconds", "0-90: 90"),
    ],
)
def test_logs_with_one_reading(read, text, options, expected):
    assert story(read(text, options)[0]) == expected


@pytest.mark.parametrize(
    ("heading", "cells", "note"),
    [
        ("id", "7 3 5 1", "not used"),
        ("Serial no", "a b c d", "not used"),
        ("unit", "hours hours hours hours", "not used"),
        ("failures", "1 2 3 4", "running number"),
        ("count", "11 12 13 14", "running number"),
        ("No.", "1001 1005 1006 1009", "not used"),
        ("status", "closed closed closed open", "not used"),
        ("status", "closed open open suspended", "not used"),
        ("status", "1 0 0 1", "neither code comes only last"),
        ("type", "start run start run", "not used"),
        ("type", "A A A C", "not used"),
        ("Event ID", "7 3 5 1", "not used"),
        ("type", "1 1 1 2", "no event"),
        ("shift", "1 3 1 3", "not used"),
        ("start", "1 2 3 4", "not used"),
        ("date", "2024-01-01 2024-01-02 2024-01-03 2024-01-04", "not used"),
    ],
)
def test_a_column_that_means_nothing_here_changes_nothing(read, heading, cells, note):
    rows = [f"{age},{cell}" for age, cell in zip((5, 7, 8, 9), cells.split(), strict=True)]
    log, notes = read("|".join([f"time,{heading}", *rows]))
    assert story(log) == "0-9: 5 7 8 9"
    assert note in notes[0]


@pytest.mark.parametrize(
    ("cells", "note"), [("1985|1990", "calendar years"), ("40|15|19|4", "--gaps")]
)
def test_suspicious_ages_stay_ages_with_a_warning(read, cells, note):
    log, notes = read(f"time|{cells}")
    assert log.times.tolist() == sorted(map(float, cells.split("|")))
    assert note in notes[0]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("T,No. of failures|5,2|9,1", "", ["0-9: 2<5 1<9", "0-9: 5 5 9", "0-9: 5 9"]),
        ("hours,Cycles (k$)|5,70|9,80", "", ["0-9: 5 9", "0-80: 70 80"]),
        ("foo,it's|1,5|2,9", "", ["0-2: 1 2", "0-9: 5 9"]),
        ("x|4|1|2", "", ["0-7: 4 5 7", "0-4: 1 2 4"]),
        ("time,sytem|5,a|9,b", "", ["a 0-5: 5; b 0-9: 9", "0-9: 5 9"]),
        ("id,time|1,5|2,7|2,8|3,9", "", ["1 0-5: 5; 2 0-8: 7 8; 3 0-9: 9", "0-9: 5 7 8 9"]),
        (
            "unit,pump,t|1,a,2|1,b,3|2,a,4",
            "--end 5",
            ["1 0-5: 2 3; 2 0-5: 4", "a 0-5: 2 4; b 0-5: 3"],
        ),
        ("time,type|5,repair|9,PM visit", "--end 10", ["0-10: 5 9", "0-10: 5"]),
        ("time,event|5,Leak|9,Sold", "", ["0-9: 5 9", "0-9: 5"]),
        ("time,status|5,0|7,0|9,1", "", ["0-9: 5 7", "0-9: 5 7 9"]),
        ("time,failed|5,no|7,yes|9,no", "--end 10", ["0-10: 7", "0-10: 5 7 9"]),
        ("system,time,v|a,5,1|a,9,-1|b,7,-1", "", ["a 0-9: 5; b 0-7:", "a 0-9: 5 9; b 0-7: 7"]),
        (
            "id,time,status|1,5,1|2,9,0|3,4,0",
            "",
            ["1 0-5: 5; 2 0-9:; 3 0-4:", "1 0-5:; 2 0-9: 9; 3 0-4: 4", "0-9: 4 5 9"],
        ),
        (
            "time,event|1,a|2,b|3,c|4,d|5,g|6,h|7,inspection|9,end",
            "",
            ["0-9: 1 2 3 4 5 6 7", "0-9: 1 2 3 4 5 6"],
        ),
        (
            "time,n,event|2,1,f|4,2,f|6,4,f|8,5,f",
            "",
            ["0-8: 2 4 4 6 6 6 6 8 8 8 8 8", "0-8: 2 4 6 8"],
        ),
        ("date|01/02/23", DAYS, ["0-31: 31", "0-1: 1"]),
        ("date|24-02-23", DAYS, ["0-54: 54", "0-418: 418"]),
    ],
)
def test_each_offered_option_gives_its_reading(read, text, options, expected):
    readings = [read(text, f"{options} {each}")[0] for each in offered(read, text, options)]
    assert list(map(story, readings)) == expected


def test_compact_dates_are_never_taken_for_ages_unasked(read):
    as_dates, as_ages = offered(read, "time|20230214")
    assert read("time|20230214", as_dates.replace("DATE", "20230101"))[0].end == 44
    assert read("time|20230214", as_ages)[0].end == 20230214


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,event|1,start|3,end|5,failure|7,start|9,end", "", "row 4.*after the end"),
        ("time,event|1,start|3,start|9,end", "", "row 3.*second start"),
        ("time,event|5,failure|5,start|9,end", "", "row 2.*at or before"),
        ("time,count,event|5,1.5,failure", "--column count=count", "row 2.*whole number"),
        ("time,count,event|5,1,failure|9,3,end", "", "row 3.*no failure"),
        ("time,n|5,1|9,", "--grouped", "row 3.*give 0"),
        ("time,n|0,4|9,1", "--grouped", "row 2.*no time has passed"),
        ("time,CFC|5,4|9,1", "--grouped", "row 3.*below the total"),
        ("from,to,n|0,5,1|5,9,2|7,12,0", "--grouped", "row 4.*overlaps"),
        ("time|5", "--grouped", "needs counts"),
        ("tbf|5|-1", "", "row 3.*negative"),
        ("time|2023-02-01", f"{DAYS} --gaps", "drop --gaps"),
        ("year|1991", "", "year in which observation started"),
        ("hours|5", "--unit days", "not converted"),
        ("time|36:30|40", "", "row 3.*no duration"),
        ("asset,time|a,5|,7|b,9", "", "row 3.*--ignore asset"),
        ("asset,time|a,5|c,7|b,", "", "row 4.*time is empty"),
        ("asset,time|a,5|b,", "--column system=asset", "row 3.*time is empty"),
        ("time,status|5,1|7,#N/A|9,0", "", "row 3.*#N/A"),
        ("time|5", "--column time=Days", "no such column; the headings are `time`"),
        ("time|5", "--column age=time", "the names are time, system"),
        ("time|5", "--event failure=x", "no column holds `x`"),
        ("time|5", "--event broke=x", "one of failure, end"),
        ("time|5", "--sheet Log", "no workbook"),
    ],
)
def test_bad_logs_are_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, options)


def test_one_slip_among_many_ends_is_pointed_at(read):
    rows = [f"u{i},{age},{code}" for i in range(6) for age, code in ((5, 1), (7, 1), (9, 0))]
    with pytest.raises(InputError, match=r"row 20.*after the end"):
        read("|".join(["system,time,status", *rows, "u0,90,1"]))


def test_counts_are_limited_before_they_are_spread(read):
    with pytest.raises(LimitError):
        read("time,count,event|5,1e15,failure")


SPANS = pd.to_timedelta([10, 31, 60], "D")
MOMENTS = pd.Timestamp("2024-01-01") + SPANS
FROM_NEW_YEAR = {"start": date(2024, 1, 1), "end": date(2024, 3, 30), "unit": "days"}


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (pd.Series(SPANS), {"end": timedelta(90)}),
        (pd.DataFrame({"time": SPANS}), {"end": 90, "unit": "days"}),
        (SPANS.to_numpy(), {"end": np.timedelta64(90, "D")}),
        (list(SPANS.to_pytimedelta()), {"end": pd.Timedelta(90, "D"), "unit": "hours"}),
        (pd.Series(MOMENTS, name="when"), FROM_NEW_YEAR),
        (MOMENTS.to_numpy("M8[ns]"), FROM_NEW_YEAR),
        (MOMENTS.tz_localize("Asia/Tokyo"), FROM_NEW_YEAR),
        (pd.DataFrame({"cost": [3, None, 1]}, index=MOMENTS), FROM_NEW_YEAR),
        (pd.Series([10, 31, 60], index=pd.Index(list("aaa"), name="unit")), {"end": 90}),
        (io.StringIO("time\n10\n31\n60\n"), {"end": 90}),
    ],
)
def test_pythons_own_forms(source, options):
    assert shape(read_log(source, **options)) == pytest.approx(0.81777022, abs=1e-7)
