import io
import itertools
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from by_hand import COLOURS, graded
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import seeds, with_history
from plants import plant
from scipy import stats

import mspi_jax as mspi

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")

DATA = files("mspi_jax") / "data"
EDG = mspi.example_system()
OUTAGE = mspi.Mode("out", "unavailability", 0.01, 400, 5e-5)
TINY = mspi.System(
    [
        mspi.Mode("start", "demand", 0.05, 10, 1e-5, 1, 0.5, 9.5, "run", component="pump"),
        mspi.Mode("run", "rate", 0.01, 40, 2e-5, 4, 0.5, 50, component="pump"),
        OUTAGE,
    ]
)
STRICT = mspi.Rules(risk_cap=3e-7, digits=1, backstop=True, backstop_slope=1, backstop_offset=1.5)


def table(header, rows):
    return io.StringIO("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def random_records(seed, periods):
    """Observed and exposure by period and mode of TINY, and the same as a shuffled table."""
    random = np.random.default_rng(seed)
    exposure = random.integers([1, 1, 50], [5, 20, 150], (periods, 3))
    observed = random.binomial(exposure, [0.12, 0.03, 0.015])
    rows = [
        (period + 1, mode.name, observed[period, place], exposure[period, place])
        for period in random.permutation(periods)
        for place, mode in enumerate(TINY.modes)
    ]
    return observed, exposure, table("period,mode,observed,exposure", rows)


def with_totals(observed, exposure):
    totals = zip(TINY.modes, observed, exposure, strict=True)
    return [replace(mode, observed=float(k), exposure=float(n)) for mode, k, n in totals]


@pytest.mark.parametrize("rules", [mspi.Rules(), mspi.Rules.regulator()], ids=str)
def test_a_full_window_equals_assess(rules):
    tracked = mspi.track(DATA / "starter.csv", DATA / "records.csv", rules=rules)
    assessed = mspi.assess(DATA / "starter.csv", rules=rules)
    for ours, theirs in ((tracked, assessed), (tracked.modes, assessed.modes)):
        for now, row in zip(ours.where(period="2025Q4"), theirs, strict=True):
            assert {name: now[name] for name in row} == row


@settings(max_examples=10)
@given(seeds, st.sampled_from([1, 4, 12]), st.sampled_from([mspi.Rules(), STRICT]))
def test_each_period_is_graded_on_its_own_window(seed, window, rules):
    observed, exposure, records = random_records(seed, 9)
    result = mspi.track(TINY, records, "cni", window=window, rules=rules)
    assert [row["period"] for row in result.where(treatment="lumped")] == list(range(1, 10))
    for row in result:
        held = slice(max(row["period"] - window, 0), row["period"])
        modes = with_totals(observed[held].sum(axis=0), exposure[held].sum(axis=0))
        index, colour = graded(modes, row["treatment"], rules)
        assert (row["index"], row["colour"]) == (pytest.approx(index, abs=1e-17), colour)
        assert row["partial"] == (row["period"] < window)


@pytest.mark.parametrize("rules", [mspi.Rules(), STRICT], ids=["plain", "rules"])
@pytest.mark.parametrize("periods", [2, 5])
def test_the_outlook_agrees_with_brute_force(rules, periods):
    observed, exposure, records = random_records(periods, periods)
    result = mspi.track(
        TINY, records, "cni", window=4, ahead=5, scenarios=["baseline", "run"], rules=rules
    )
    assert len(result.outlook) == 5 * 2 * 2
    for row in result.outlook:
        start = periods + row["ahead"] - 4
        new = range(max(start, periods), periods + row["ahead"])
        demands, hours = sum((j + 1) * 10 // 4 - j * 10 // 4 for j in new), 10 * len(new)
        kept = observed[max(start, 0) :].sum(axis=0)
        totals = exposure[max(start, 0) :].sum(axis=0) + np.array([demands, hours, 100 * len(new)])
        rate = 0.01 + (row["scenario"] == "run") * 10**0.5 * 1e-6 / (2e-5 * 4)
        starts, runs = (
            stats.binom.pmf(range(11), demands, 0.05),
            stats.poisson.pmf(range(20), rate * hours),
        )
        chances = dict.fromkeys(COLOURS, 0)
        for i, j in itertools.product(range(demands + 1), range(20)):
            modes = with_totals(kept + np.array([i, j, len(new)]), totals)
            chances[graded(modes, row["treatment"], rules)[1]] += starts[i] * runs[j]
        assert {c: row[c] for c in COLOURS} == pytest.approx(chances, abs=row["error"] + 1e-10)
        assert row["error"] < 1e-3 and row["period"] == periods + row["ahead"]


@pytest.mark.parametrize(
    "rules, green",
    [(mspi.Rules(), (0.812454, 0.506141)), (mspi.Rules.regulator(), (0.938569, 0.548652))],
)
def test_a_whole_window_ahead_forgets_the_records_and_gives_the_reference_values(rules, green):
    records = table("period,mode,observed", [("2020Q1", "FOTP", 1), ("2023Q2", "EDG FTS", 2)])
    result = mspi.track(EDG, records, "cni", ahead=12, treatments="separate", rules=rules)
    found = [result.outlook.row(ahead=12, scenario=s)["green"] for s in ("baseline", "EDG FTS")]
    assert found == pytest.approx(green, abs=1e-6)


def test_a_large_systems_outlook_is_bounded_under_the_cap():
    def outlook(rules):
        records = table("period,mode,observed", [(1, "mode 2", 1), (12, "mode 1", 1)])
        chosen = {"ahead": 10, "scenarios": "all", "histories": 50_000, "rules": rules}
        result = mspi.track(plant(16), records, "cni", **chosen)
        return result.outlook.row(ahead=10), " ".join(result.notes)

    # A cap that no failure reaches changes nothing.
    (capped, notes), (bounded, _) = map(outlook, (mspi.Rules(risk_cap=1), mspi.Rules()))
    assert capped["method"] == "Fourier bounds" and "simulated" not in notes
    assert 0.05 < bounded["green"] < 0.95
    assert abs(capped["green"] - bounded["green"]) <= capped["error"] + bounded["error"] <= 2e-3


def test_a_list_of_dates_spreads_the_exposure_and_says_when_failures_leave():
    rows = [("2021-02-03", "FOTP"), ("2023-05-06", "EDG FTS"), ("2021-03-30", "fotp")]
    records = mspi.read_records(table("date,mode", rows), start="2020Q1", end="2024-01-15")
    result = mspi.track(EDG, records, "cni", treatments="separate")
    assert len(result) == 17
    for period, history in (("2023Q4", (1, 0, 0, 2)), ("2024Q1", (1, 0, 0, 0))):
        index = graded(with_history(*history).modes)[0]
        assert result.row(period=period)["index"] == pytest.approx(index, abs=1e-17)
    first = [
        replace(m, observed=0, exposure=n) for m, n in zip(EDG.modes, (5, 5, 8.75, 17), strict=True)
    ]
    assert result.rows[0]["index"] == pytest.approx(graded(first)[0], abs=1e-17)
    assert [tuple(row.values()) for row in result.failures] == [
        ("2021Q1", "FOTP", 2, "2024Q1", None),
        ("2023Q2", "EDG FTS", 1, "2026Q2", 9),
    ]


def test_a_list_of_failures_earns_no_credit_for_hours_that_it_does_not_mention():
    result = mspi.track(TINY, table("period,mode", [(1, "run"), (4, "run")]), "cni", window=4)
    assert {row["uai"] for row in result} == {0} and "no hours for out" in result.notes[0]
    stated = mspi.track(TINY, table("period,mode,observed", [(4, "out", 0)]), "cni", window=1)
    assert stated.rows[0]["uai"] == pytest.approx(-5e-7, rel=1e-9, abs=0)


def test_many_systems_equal_each_alone():
    systems = [replace(TINY, name="A"), replace(EDG, name="B"), replace(EDG, name="C")]
    rows = [("b", 3, "FOTP", 1), ("A", 1, "run", 1), ("A", 6, "start", 2)]
    records = mspi.read_records(table("system,period,mode,observed", rows))
    together = mspi.track(systems, records, "cni", window=4, ahead=2)
    assert "system C: The list has no row" in " ".join(together.notes)
    with pytest.raises(mspi.InputError, match=r"row 2, column system: .* no system 'b'"):
        mspi.track(systems[:1], records, "cni")
    for system in systems:
        alone = mspi.track(system, records, "cni", window=4, ahead=2)
        assert together.where(system=system.name).rows == alone.rows
        for name in ("modes", "failures", "outlook"):
            assert (
                getattr(together, name).where(system=system.name).rows == getattr(alone, name).rows
            )


def test_a_window_with_no_exposure_is_left_out_for_a_prior_that_needs_some():
    system = mspi.System([TINY.mode("run")])

    def tracked(priors, *exposures):
        rows = [(period, "run", 0, n) for period, n in enumerate(exposures)]
        return mspi.track(system, table("period,mode,observed,exposure", rows), priors, window=1)

    result = tracked(["cni", "jeffreys"], 0, 10)
    assert [(r["period"], r["prior"]) for r in result] == [(0, "cni"), (1, "cni"), (1, "jeffreys")]
    assert "jeffreys has no posterior mean for run" in result.notes[0]
    with pytest.raises(mspi.PriorError, match="last period"):
        tracked("jeffreys", 10, 0)


def test_a_failure_is_a_demand_even_where_the_spread_has_none():
    system = mspi.System([replace(TINY.mode("start"), lump_into=None)])
    result = mspi.track(system, table("period,mode", [(1, "start")]), "cni", ahead=1)
    assert result.modes.row()["posterior_mean"] == pytest.approx(1.5 / 11)
    assert "raised to match" in result.notes[0]


@pytest.mark.parametrize("failing", [1, 6, 12])
def test_a_failure_may_fall_in_a_quarter_with_less_than_one_estimated_demand(failing):
    start = replace(TINY.mode("start"), lump_into=None, exposure=9)
    rows = [(period, "start", int(period == failing), 0.75) for period in range(1, 13)]
    result = mspi.track(mspi.System([start]), table(FULL, rows), "cni")
    assert result.modes.row()["posterior_mean"] == pytest.approx(1.5 / 19)


def test_monthly_rows_with_exposures_add_up_to_quarters():
    rows = [(f"2024-0{month}", "run", month % 2, month) for month in range(1, 6)]
    result = mspi.track(mspi.System([TINY.mode("run")]), table(FULL, rows), "cni", window=1)
    assert [(row["period"], row["partial"]) for row in result] == [("2024Q1", 0), ("2024Q2", 1)]
    assert result.modes.row()["posterior_mean"] == pytest.approx(1.5 / 59)


FULL = "period,mode,observed,exposure"


def quarters(*periods):
    return [(period, mode.name, 0, 5) for period in periods for mode in TINY.modes]


@pytest.mark.parametrize(
    "header, rows, options, message",
    [
        (FULL, quarters("2024Q3", "2025Q1"), {}, "period 2024Q4 is missing;"),
        (FULL, quarters("2024Q3", "2024Q4")[:-1], {}, "period 2024Q4 is missing for out"),
        (FULL, [*quarters(1), (1, "stop", 0, 5)], {}, "row 5, column mode: .* no mode 'stop'"),
        (FULL, [(1, "start", 6, 5), *quarters(1)[1:]], {"window": 1}, "6 failures .* is 5;"),
        (FULL, [(1, "run", 1, 0), *quarters(1)[::2]], {"window": 1}, "1 failures .* is 0;"),
        (FULL, [(1, "out", 6, 5)], {}, "6 hours unavailable exceed the exposure of 5"),
        (FULL, quarters(1, 1), {}, "row 5.*start has a row for period 1 already, in row 2"),
        (FULL, quarters(1), {"missing_hours": "none"}, "give zero or baseline"),
        (FULL, [(1, "run", 0.5, 5)], {}, "a whole number of failures"),
        ("period,mode", [(1, "out")], {}, "out needs its hours"),
        ("period,mode,observed", [(1, "start", 11)], {}, "11 failures in the window to 1"),
        ("period,mode,observed", [(1, "run", 2e6)], {}, "past the limit of 1,000,000"),
        ("system,period,mode", [("A", 1, "run"), ("B", 1, "run")], {}, "no system 'A'"),
        (FULL, quarters(1), {"window": 121}, "limit of 120"),
        (FULL, quarters(1), {"window": 0}, "window is 0"),
        (FULL, quarters(1), {"ahead": 1201}, "limit of 1,200"),
        (FULL, quarters(1), {"scenarios": "run"}, "--ahead"),
    ],
)
def test_records_that_do_not_fit_the_system_are_refused(header, rows, options, message):
    with pytest.raises(mspi.InputError, match=message):
        mspi.track(TINY, table(header, rows), "cni", **options)
