"""A plant's records as it keeps them, against answers worked out independently."""

import io
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

import mspi_jax as mspi
from mspi_jax.files.xlsx import to_workbook

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")

HERE = Path(__file__).parent
SHEETS = {
    name: pd.read_csv(files("mspi_jax") / "data" / f"plant_{name}.csv")
    for name in ("systems", "failures", "use", "out_of_service", "critical")
}
EAC = {"unit": "Unit 1", "system": "EAC"}


def track(plan=None, ahead=None, end=None, **changes):
    """The starter plant, with a function of each sheet's frame in place of the sheet."""
    systems, *tables = (changes.get(name, lambda f: f)(frame) for name, frame in SHEETS.items())
    records = mspi.read_records([each for each in tables if each is not None], end=end)
    chosen = {"ahead": ahead, "scenarios": "baseline" if ahead else None}
    return mspi.track(systems, records, "cni", plan=plan, **chosen)


def without(query):
    return lambda frame: frame.query(f"not ({query})")


def workbook(sheets):
    frames = {
        name: frame.astype(object).where(frame.notna(), None) for name, frame in sheets.items()
    }
    return io.BytesIO(to_workbook({n: [list(f), *f.values.tolist()] for n, f in frames.items()}))


def plan(*rows):
    return pd.DataFrame(rows, columns=["date", "mode", "observed"]).assign(**EAC)


@pytest.fixture(scope="module")
def plant():
    return track(ahead=4)


def test_every_index_and_margin_is_the_right_one(plant):
    for table, file in ((plant, "right_index.csv"), (plant.margins, "right_margins.csv")):
        for right in pd.read_csv(HERE / file).to_dict("records"):
            key = {
                name: right[name] for name in ("unit", "system", "period", "mode") if name in right
            }
            found = table.row(**key)
            for name, value in right.items():
                is_text = isinstance(value, str)
                assert found[name] == (value if is_text else pytest.approx(value, 1e-8, abs=0))


def test_sheets_are_known_by_their_columns_and_rows_may_come_in_any_order(plant):
    shuffled = {
        f"Sheet{n}": f.sample(frac=1, random_state=n) for n, f in enumerate(SHEETS.values())
    }
    for frame in shuffled.values():
        if "Month" in frame:
            frame["Date"] = frame.pop("Month") + "-28"
    with pytest.warns(mspi.InputWarning, match="no known table is on the sheets `Cover`"):
        result = mspi.track(
            workbook({"Cover": pd.DataFrame({"Made up": []}), **shuffled}), None, "cni"
        )
    for row in result.status:
        assert row == pytest.approx(
            plant.status.row(unit=row["unit"], system=row["system"]), abs=1e-18
        )


def test_quarters_give_what_their_months_do(plant):
    def by_quarter(frame):
        quarters = pd.PeriodIndex(frame["Month"], freq="M").asfreq("Q").astype(str)
        frame = frame.drop(columns="Month").assign(Quarter=quarters)
        return frame.groupby(list(frame.select_dtypes(exclude="number")), as_index=False).sum()

    result = track(use=by_quarter, critical=by_quarter)
    assert [r["index"] for r in result] == pytest.approx([r["index"] for r in plant], abs=1e-18)


def test_the_status_has_each_system_once_with_the_worst_first(plant):
    assert [(row["unit"][-1], row["system"], row["colour"]) for row in plant.status] == [
        ("2", "EAC", "white"),
        ("2", "AFW", "white"),
        ("1", "EAC", "white"),
        ("1", "AFW", "green"),
    ]
    row = plant.status.row(**EAC)
    assert row["change"] == pytest.approx(1.32258536e-06 - 1.69669225e-06, abs=1e-14)
    margins = {mode["mode"]: mode["margin"] for mode in plant.modes.where(**EAC)}
    assert row["margin"] == margins[row["nearest"]] == min(margins["EDG FTS"], margins["EDG FTR"])
    assert row["hours_margin"] == margins[row["nearest_train"]] < margins["Train B"]


def test_a_revision_is_blamed_only_if_the_earlier_pra_gives_another_colour(plant):
    causes = {(r["unit"], r["system"], r["period"]): r["cause"] for r in plant.changes}
    assert causes["Unit 2", "AFW", "2024Q3"] == causes["Unit 2", "AFW", "2025Q2"] == "revision"
    assert causes["Unit 1", "EAC", "2024Q3"] == causes["Unit 2", "AFW", "2025Q3"] == "new failure"
    unrevised = track(systems=lambda frame: frame[frame["effective"].isna()])
    for row in plant.changes.where(period="2024Q3"):
        then = unrevised.row(unit=row["unit"], system=row["system"], period="2024Q3")
        assert row["unrevised_index"] == pytest.approx(then["index"], abs=1e-18)


def test_a_plan_gives_the_index_that_its_events_would_give(plant):
    events = plan(
        ("2026-05-04", "Train A", 70), ("2026-06-01", "Train A", 50), ("2026Q1", "EDG FTS", 1)
    )
    planned = track(events, ahead=14)
    for ahead, hours, failures in ((1, None, 1), (2, 120, 1), (13, 120, 0), (14, None, 0)):
        first = str(pd.Period("2023Q1") + ahead)[:4] + f"-{3 * (ahead % 4) + 1:02}"
        kept = {
            name: frame[(frame["Unit"] == "Unit 1") & (frame.get("System", "EAC") == "EAC")]
            for name, frame in SHEETS.items()
        }
        use, out, critical = (kept[n][kept[n]["Month"] >= first] for n in list(SHEETS)[2:])
        failed, new = kept["failures"].query("Date >= @first")["Mode"], min(ahead, 12)
        lost = (out["Planned"] + out["Unplanned"]).groupby(out["Train"]).sum()
        required = critical["Critical hours"].sum() + 2000 * new
        seen = {
            "EDG FTS": ((failed == "FTS").sum() + failures, use["Demands"].sum() + 8 * new),
            "EDG FTR": ((failed == "FTR").sum(), use["Run hours"].sum() + 21 * new),
            "Train A": (lost.get("Train A", 0) + 30 * new + (hours or 30) - 30, required),
            "Train B": (lost.get("Train B", 0) + 30 * new, required),
        }
        modes = [
            replace(mode, observed=float(seen[mode.name][0]), exposure=float(seen[mode.name][1]))
            for mode in plant.systems[0].modes
        ]
        index = mspi.assess(mspi.System(modes), "cni").row()["index"]
        row = planned.margins.row(**EAC, ahead=ahead, mode="Train A")
        assert row["index"] == pytest.approx(index, abs=1e-17)
    assert (
        planned.outlook.row(**EAC, ahead=4)["green"]
        < plant.outlook.row(**EAC, ahead=4)["green"] + 1e-12
    )
    assert (
        planned.outlook.row(**EAC, ahead=13)["green"]
        < planned.outlook.row(**EAC, ahead=14)["green"]
    )


@pytest.mark.parametrize("sheet", ["use", "out_of_service", "critical"])
def test_a_last_quarter_that_lacks_a_month_is_partial(sheet):
    result = track(**{sheet: without("Month == '2025-12'")})
    assert [row["partial"] for row in result.where(**EAC)][-2:] == [False, True]
    assert "end in month 2025-11" in " ".join(result.notes)


def test_a_trains_missing_month_earns_no_credit():
    short = without("Month == '2025-12'")
    alone, both = track(out_of_service=short), track(out_of_service=short, critical=short)
    assert [row["uai"] for row in alone] == [row["uai"] for row in both]


def test_an_item_may_be_replaced_by_another(plant):
    result = track(
        use=lambda f: f.assign(Item=f["Item"].where(f["Month"] < "2023", f["Item"] + "2"))
    )
    assert result.rows == plant.rows and "EDG A2 begin in month 2023-01" in " ".join(result.notes)


def twice(frame):
    return pd.concat([frame, frame.iloc[[3]]])


def first_cell(column, value):
    return lambda frame: frame.assign(**{column: [value, *frame[column][1:]]})


@pytest.mark.parametrize(
    "changes, message",
    [
        (
            {"use": without("Month == '2023-05' and Item == 'B'")},
            "2023-05 is missing for EDG B of Unit 1",
        ),
        ({"out_of_service": without("Month == '2023-05'")}, "month 2023-05 is missing for Train A"),
        ({"critical": without("Month == '2023-05'")}, "2023-05 is missing for the critical hours"),
        ({"out_of_service": without("Month > '2025-09'")}, "2025-10 is missing .* --end 2025Q3"),
        ({"use": without("Month < '2022'")}, "2021-01 is missing .* --start 2022Q1"),
        (
            {"use": twice},
            "row 482.*EDG A of Unit 1 EAC has a row for month 2021-04 already, in row 5",
        ),
        ({"out_of_service": twice}, "row 362.*already, in row 5"),
        ({"critical": twice}, "row 122.*already, in row 5"),
        ({"failures": twice}, "row 20: this row repeats row 5"),
        ({"use": lambda frame: frame.assign(Mode="FTS")}, "suggests a table of use"),
        ({"failures": first_cell("Date", "2026-01-05")}, "row 2.*--end 2025Q4"),
        ({"failures": first_cell("Mode", "FTX")}, "no mode 'FTX' or 'EDG FTX'"),
        ({"failures": first_cell("Unit", "Unit 3")}, "row 2, column unit: .* no unit 'Unit 3'"),
        ({"failures": lambda frame: frame.drop(columns="Unit")}, "add a `unit` column"),
        ({"critical": lambda frame: frame.drop(columns="Unit")}, "add a `unit` column"),
        ({"systems": lambda f: f[f["Unit"] == "Unit 1"].drop(columns="Unit")}, "keep apart"),
        ({"use": first_cell("Component", "Fan")}, "row 2, column component: .* no component 'Fan'"),
        ({"use": first_cell("Demands", None)}, "row 2, column demands: demands is empty"),
        ({"use": first_cell("Item", "Total")}, "row 2, column item: this row is a total"),
        (
            {"out_of_service": first_cell("Planned", None)},
            "row 2, column planned: planned is empty",
        ),
        ({"out_of_service": first_cell("Train", "EDG FTS")}, "is a demand mode"),
        (
            {"out_of_service": first_cell("Planned", 745)},
            "month 2021-01, more than the 744 critical",
        ),
        ({"critical": first_cell("Critical hours", 2190)}, "more than a month has"),
        ({"plan": plan(("2025Q4", "Train A", 9))}, "2025Q4 is not ahead"),
        ({"plan": plan(("2026Q1", "Train A", 3000))}, "more than a quarter has"),
        ({"plan": plan(("2026Q1", "EDG FTS", 200))}, "correct the plan"),
    ],
)
def test_records_that_cannot_be_right_are_refused_by_name(changes, message):
    with pytest.raises(mspi.InputError, match=message):
        track(**changes)


def test_an_error_in_a_workbook_names_its_sheet():
    with pytest.raises(mspi.InputError, match="sheet critical, row 122"):
        mspi.track(workbook(SHEETS | {"critical": twice(SHEETS["critical"])}), None, "cni")


def test_failures_that_were_not_found_do_not_pass_for_none():
    with pytest.warns(mspi.InputWarning, match="nothing is taken to have failed"):
        assert not track(failures=lambda frame: None).failures
    odd = SHEETS["failures"].rename(columns={"Date": "Discovered"})
    with pytest.raises(mspi.InputError, match=r"no table of failures .* sheets `failures`"):
        mspi.read_records(workbook(SHEETS | {"failures": odd}))
    records = mspi.read_records(
        workbook(SHEETS | {"failures": odd}), column={"period": "Discovered"}
    )
    assert sum(not entry.months for entry in records.entries) == len(odd)


def test_the_advice_for_a_sheet_of_failures_for_each_unit_reads_them_all():
    sheets = {unit[-1]: own for unit, own in SHEETS["failures"].groupby("Unit")}
    with pytest.raises(mspi.InputError, match="give --sheet 1 --sheet 2 to read them all"):
        mspi.read_records(workbook(sheets))
    records = mspi.read_records(workbook(sheets), sheet=["1", "2"])
    assert len(records.entries) == len(SHEETS["failures"])


def test_a_mode_that_a_revision_adds_counts_from_then(plant):
    def added_later(frame):
        return frame.assign(effective=frame["effective"].mask(frame["mode"] == "Train B", "2025Q3"))

    result = track(
        systems=added_later, out_of_service=without("Train == 'Train B' and Month < '2025-07'")
    )
    never = track(
        systems=without("mode == 'Train B'"), out_of_service=without("Train == 'Train B'")
    )
    same = [ours["index"] == theirs["index"] for ours, theirs in zip(result, never, strict=True)]
    assert same[:20] == [True] * 18 + [False] * 2


def test_an_importance_in_the_wrong_unit_is_suspected(plant):
    result = track(
        systems=lambda f: f.assign(birnbaum=f["birnbaum"].mask(f["mode"] == "Train B", 5e-9))
    )
    assert "margin of Train B to yellow is more hours than the 2" in " ".join(result.notes)
    assert "Check its importance" not in " ".join(plant.notes)


@pytest.mark.parametrize(
    "reading, index, colour, doubt",
    [
        (None, 4.675208e-7, "green", ["--missing-hours baseline"]),
        ("zero", 4.675208e-7, "green", []),
        ("baseline", 1.842521e-6, "white", []),
    ],
)
def test_one_outage_in_a_list_is_no_silent_green(reading, index, colour, doubt):
    system = mspi.System(
        [
            mspi.Mode("EDG FTS", "demand", 0.005, 96, 9e-5),
            mspi.Mode("EDG FTR", "rate", 8e-4, 252, 5e-5, 8),
            mspi.Mode("Train A", "unavailability", 0.015, 24000, 1e-4),
        ]
    )
    rows = [("2024Q1", "EDG FTS", 1), ("2025Q1", "EDG FTS", 1), ("2025Q2", "EDG FTR", 1)]
    frame = pd.DataFrame([*rows, ("2025Q4", "Train A", 216)], columns=["date", "mode", "observed"])
    result = mspi.track(
        system, mspi.read_records(frame, start="2023Q1"), "cni", missing_hours=reading
    )
    assert (result.rows[-1]["index"], result.rows[-1]["colour"]) == (
        pytest.approx(index, abs=1e-12),
        colour,
    )
    assert [row["option"] for row in result.alternatives if "hours" in row["option"]] == doubt
    assert ("--missing-hours baseline" in " ".join(result.notes)) == (reading is None)
