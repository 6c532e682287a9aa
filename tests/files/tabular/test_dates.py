import io
import warnings
from datetime import date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mspi_jax.errors import InputError, InputWarning
from mspi_jax.files.log import read_log
from mspi_jax.files.period_column import PeriodColumn
from mspi_jax.files.tabular import dates

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.errors.InputWarning")
TODAY = date(2026, 1, 1)


def days(texts, order=None):
    calendar = dates.Calendar(texts, order, last=TODAY)
    return [calendar.read(text).isoformat() for text in texts], calendar.remark


@pytest.mark.parametrize(
    ("text", "moment", "whole_day"),
    [
        ("2024-03-31 10.30", "2024-03-31T10:30:00", False),
        ("2024-03-31T10.30.15+02:00", "2024-03-31T10:30:15+02:00", False),
        ("31.03.2024 9.05 pm", "2024-03-31T21:05:00", False),
        ("2024-03-31 10", "2024-03-31T10:00:00", False),
        ("2024-03-31 10:30:15.5", "2024-03-31T10:30:15.500000", False),
        ("2024-03-31-10:45", "2024-03-31T10:45:00", False),
        ("2024-03-31+02:00", "2024-03-31T00:00:00+02:00", True),
        ("2024-03-31-05:00", "2024-03-31T00:00:00-05:00", True),
        ("2024-03-31 -0500", "2024-03-31T00:00:00-05:00", True),
        ("2024-03-31Z", "2024-03-31T00:00:00+00:00", True),
        ("31 Mar 2024 UTC", "2024-03-31T00:00:00+00:00", True),
        ("31 03.2024", "2024-03-31T00:00:00", True),
    ],
)
def test_times_of_day_and_zones(text, moment, whole_day):
    assert (days([text])[0], dates.is_whole_day(text)) == ([moment], whole_day)


@pytest.mark.parametrize("text", ["2024-03-31 10.5", "2024-03-31 10:30.5", "2024-03-31 10.75"])
def test_a_fraction_of_an_hour_is_not_taken_for_one_of_a_second(text):
    with pytest.raises(ValueError, match="not a date"):
        days([text])


def test_one_time_after_a_hyphen_shows_that_the_others_are_no_zones():
    assert days(["2024-03-31-05:00", "2024-04-01-17:45"])[0][0] == "2024-03-31T05:00:00"


def test_a_year_that_may_come_first():
    with pytest.raises(ValueError, match=r"2004-07-23 or 2023-07-04; .* --date-order ymd"):
        days(["23/07/04", "24/11/21"])
    assert days(["23/07/04"], "ymd") == (["2023-07-04T00:00:00"], "")
    read, remark = days(["14/02/23", "20/06/23"])
    assert read[0].startswith("2023-02-14") and "if it is 2014-02-23" in remark
    assert days(["14/02/23", "30/06/23"])[1] == ""
    with pytest.warns(InputWarning, match="read as 2004-07-23; if it is 2023-07-04"):
        PeriodColumn(["23/07/04"], "quarter", None)


@given(
    st.lists(st.dates(TODAY - timedelta(3000), TODAY), min_size=1, max_size=5),
    st.sampled_from(["%y/%m/%d", "%y.%m.%d", "%d/%m/%y", "%m/%d/%y"]),
)
def test_short_dates_are_never_misread_in_silence(truth, form):
    try:
        read, remark = days([day.strftime(form) for day in truth])
    except ValueError as error:
        assert "order" in str(error) or "YYYY-MM-DD" in str(error)
    else:
        assert remark or [datetime.fromisoformat(each).date() for each in read] == truth


def ages(table, **keywords):
    return read_log(io.StringIO(table.replace("|", "\n")), **keywords).times.tolist()


@pytest.mark.parametrize(
    "table",
    [
        "year,date|2023,Jul 14|2024,Nov 21",
        "Yr,time|2023,14-Jul|2024,21-Nov",
        "Calendar Year,Failure date|23,7/14|24,11/21",
        "Year,Month,Day|2023,7,14|2024,November,21",
        "FY,CY,Day,Time|2023,2023,Jul 14,00:00|2025,2024,Nov 21,00:00",
    ],
)
def test_a_log_joins_a_day_to_its_year(table):
    assert ages(table, start="2023-07-01", unit="days") == [13, 509]


@pytest.mark.parametrize("year", ["year", "Calendar Year", "FY", "Yr"])
def test_a_log_joins_a_quarter_to_its_year(year):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert ages(f"{year},quarter|2019,1|2021,Q3", start=2019) == [0.125, 2.625]
    assert "the middle of its quarter" in str(caught[0].message)


def test_months_beside_years():
    assert ages("Yr,Month|2019,Feb|2021,8", start=2019) == [1.5 / 12, 2 + 7.5 / 12]
    grouped = read_log(io.StringIO("Yr,Month,n\n2019,3,2\n2019,6,1"), start=2019, grouped=True)
    assert grouped.ends.tolist() == [0.5]
    assert ages("FY,Quarter,Hours|2019,1,100|2021,3,900") == [100, 900]
    with pytest.raises(InputError, match="`FY` is a fiscal year"):
        ages("FY,Month|2019,11|2021,3", start=2018)
    with pytest.raises(InputError, match="row 5, column year"):
        ages("Yr,Month|2019,1|2019,2|2019,3|,4", start=2018)
