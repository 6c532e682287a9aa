"""Each summary sentence of `assess` and `track`, against the table that it describes."""

import re
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import mspi_jax as mspi
from mspi_jax.views import assess, track

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")

COLOUR = "(green|white|yellow|red)"
REVISED = date(2023, 2, 1)


def random_run(seed):
    """Systems near the white threshold, a list of their failures and hours, and options."""
    random = np.random.default_rng(seed)

    def revised(mode):
        birnbaum = mode.birnbaum * random.uniform(0.3, 3)
        return replace(mode, birnbaum=birnbaum, effective=REVISED, earlier=(mode,))

    systems, rows = [], []
    for unit in "123"[: 1 + 2 * (seed % 2)]:
        b = random.uniform(2e-5, 1.2e-4, 3)
        host = "run" if seed % 5 == 0 else None
        failures = random.poisson(1.2, 2)
        modes = [
            mspi.Mode("start", "demand", 0.005, 96, b[0], 1, 0.5, 99.5, host, failures[0]),
            mspi.Mode("run", "rate", 8e-4, 252, b[1], 8, observed=failures[1]),
            mspi.Mode("train", "unavailability", 0.015, 24000, b[2], observed=360),
        ]
        systems.append(mspi.System(list(map(revised, modes)), "EAC", unit=unit))
        for quarter in pd.period_range("2020Q1", "2023Q4", freq="Q").astype(str):
            seen = [*random.poisson(0.12, 2), random.exponential(40) * (random.random() < 0.8)]
            rows += [(unit, quarter, m.name, n) for m, n in zip(modes, seen, strict=True) if n]
    frame = pd.DataFrame(rows, columns=["unit", "period", "mode", "observed"])
    records = mspi.read_records(frame, start="2020Q1", end=f"2023Q{2 + seed % 3}")
    priors = ["cni", "jeffreys"][: 1 + (seed % 3 == 0)]
    rules = mspi.Rules.regulator() if seed % 4 > 1 else mspi.Rules()
    return systems, records, {"priors": priors, "rules": rules}


def words(*views):
    parts = []
    for view in views:
        parts += [*view.answer, *(str(cell) for grid in view.grids for cell in grid.headers)]
        if view.overview:
            parts += [*view.overview.answer, *view.overview.changed, *view.overview.watched]
    return " ".join(parts)


def firsts(table):
    return {unit: rows.rows[0] for (unit,), rows in table.groups("unit").items()}


def check_window(text, now, modes, ruled):
    """The sentences about one window. `ruled` has the same rows under all the rules."""
    leading, colours = firsts(now), [row["colour"] for row in firsts(now).values()]
    for count, colour in re.findall(rf"(\d+) (?:is|are) {COLOUR}", text):
        assert colours.count(colour) == int(count)
    for unit, row in leading.items():
        named = re.search(rf"Unit {unit} EAC(,? (and )?Unit . EAC)* (is|are) {row['colour']}", text)
        assert named or (row["colour"] == "green" and len(leading) > 1)
    if len(now.groups("prior")) == 1:
        assert not re.search("all priors|Each prior|on the prior|priors disagree", text)
    split = any(len(own.groups("colour")) > 1 for own in now.groups("unit", "treatment").values())
    assert ("priors disagree" in text) == split
    if "gives that colour" in text:
        assert len(now.groups("colour")) == 1 < len(now)
    pairs = zip(now, ruled, strict=True)
    moved = {(a["unit"], b["colour"], a["colour"]) for a, b in pairs if a["colour"] != b["colour"]}
    said = re.findall(rf"--regulator, Unit (.) EAC would be {COLOUR}, not {COLOUR}", text)
    assert set(said) <= moved and bool(said) == bool(moved)
    if "No rule changed a colour" in text:
        assert all(row["colour"] == row["colour_before_rules"] for row in now)
    for count, mode in re.findall(r"The margin to \w+ is (\d+) more failures? of (\w+)", text):
        own = modes.where(treatment="separate", prior="cni")
        least = min(row["margin"] or np.inf for row in own if row["mode"] != "train")
        assert own.row(mode=mode)["margin"] == int(count) == least


@pytest.mark.parametrize("seed", range(12))
def test_what_assess_says_is_true(seed):
    systems, _, options = random_run(seed)
    result = mspi.assess(systems, **options)
    ruled = mspi.assess(systems, **options | {"rules": mspi.Rules.regulator()})
    for view in (assess.view(result), assess.first_screen(result)):
        check_window(words(view), result, result.modes, ruled)


@pytest.mark.parametrize("seed", range(24))
def test_what_track_says_is_true(seed):
    systems, records, options = random_run(seed)

    def tracked(systems=systems, **changes):
        return mspi.track(systems, records, **options | changes)

    result = tracked()
    last = result.rows[-1]["period"]
    now, ruled = (r.where(period=last) for r in (result, tracked(rules=mspi.Rules.regulator())))
    at_baseline = tracked(missing_hours="baseline").where(period=last)
    unrevised = tracked([replace(s, modes=[m.earlier[0] for m in s.modes]) for s in systems])
    series = result.where(treatment="separate", prior="cni")
    for view in (track.view(result), track.first_screen(result)):
        text = words(view)
        check_window(text, now, result.modes, ruled)
        depends = [row["colour"] for row in now] != [row["colour"] for row in at_baseline]
        assert ("depends on hours" in text) == depends
        for colour, count in re.findall(rf"has been {COLOUR} in all (\d+) periods", text):
            assert [row["colour"] for row in series] == [colour] * int(count)
            assert ("nder the rules it has been" in text) == bool(result.rules)
        steps = {
            (new["unit"], old["colour"], new["colour"], new["period"])
            for own in result.groups("unit", "treatment", "prior").values()
            for old, new in pairwise(own)
            if old["colour"] != new["colour"]
        }
        for unit, *step in re.findall(
            rf"(?:Unit (.) EAC|It) went from {COLOUR} to {COLOUR} in (\w+)", text
        ):
            assert (unit or "1", *step) in steps
        if "No colour changed in the last quarter" in text:
            assert all(
                own.rows[-1]["colour"] == own.rows[-2]["colour"]
                for own in series.groups("unit").values()
            )
    assert {
        (r["unit"], r["previous_colour"], r["colour"], r["period"]) for r in result.changes
    } == steps
    for row in result.changes:
        key = {name: row[name] for name in ("unit", "period", "treatment", "prior")}
        by_revision = row["period"] == "2023Q2" and unrevised.row(**key)["colour"] != row["colour"]
        assert ("revision" in row["cause"]) == by_revision
        if "new failure" in row["cause"]:
            assert result.failures.where(unit=row["unit"], period=row["period"])
        if "old failure left" in row["cause"]:
            assert result.failures.where(unit=row["unit"], leaves=row["period"])
