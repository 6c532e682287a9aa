"""`mspi pool`: its table, its words and figure, and the prior file that it writes."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas
import pytest

import mspi_jax as mspi
from mspi_jax import limits

COUNTS = [(0, 500), (1, 600), (9, 700), (0, 400), (2, 900), (19, 800)]
ONE_MODE = "unit,failures,exposure\n" + "".join(
    f"U{i},{x},{t}\n" for i, (x, t) in enumerate(COUNTS)
)
MODES = "mode,kind,unit,failures,exposure\n" + "".join(
    f"{mode},U{i},{x},{t}\n"
    for i, (x, t) in enumerate(COUNTS)
    for mode in ("edg fts,demand", "Not here,rate")
)


def rows(run):
    assert run.status == 0, run.err
    return list(csv.DictReader(io.StringIO(run.out)))


def test_the_tables_and_the_words(mspi_command):
    Path("fleet.csv").write_text(ONE_MODE.replace("U5", "<b>$x^$"))
    run = mspi_command("pool fleet.csv --kind rate --format csv")
    assert run.out.startswith("unit,mean,sd,p05,p50,p95,")
    assert "differ more than chance" in run.err
    run = mspi_command("pool fleet.csv --kind rate --table population --format csv")
    assert run.out.startswith("alpha,beta,mean,p05,p95,")
    words = " ".join(mspi_command("pool fleet.csv --kind rate --report page.html").out.split())
    assert "Standing out as high: <b>$x^$ and U2." in words
    assert f"baseline alpha beta {'-' * 10}" in words
    page = Path("page.html").read_text("utf-8")
    assert "image/svg+xml" in page and "&lt;b&gt;" in page and "<b>$" not in page


def test_modes_are_fitted_together_as_they_are_alone():
    table = pandas.read_csv(io.StringIO(ONE_MODE)).assign(mode="a")
    other = table.assign(mode="b", failures=table.failures * 3)
    together = mspi.pool(pandas.concat([table, other]), "rate")
    alone = [row for each in (table, other) for row in mspi.pool(each, "rate")]
    for name in ("mean", "sd", "p95"):
        expected = pytest.approx([row[name] for row in alone], rel=1e-7, abs=0)
        assert [row[name] for row in together] == expected
    with pytest.raises(mspi.InputError, match="no mode is named 'c'; there are a, b"):
        mspi.figures.unit_posteriors(together, mode="c")

    [axes] = mspi.figures.unit_posteriors(together, mode="B").axes
    units = sorted(together.where(mode="b"), key=lambda row: row["mean"])
    assert [label.get_text() for label in axes.get_yticklabels()] == [row["unit"] for row in units]
    assert list(axes.lines[-1].get_xdata()) == [row["raw"] for row in units]
    ends = np.concatenate([each.get_segments() for each in axes.collections])[..., 0]
    assert sorted(ends.tolist()) == sorted([row["p05"], row["p95"]] for row in units)


@pytest.mark.parametrize(
    ("fleet", "options", "served"),
    [
        (MODES, "", {"EDG FTS"}),
        (ONE_MODE, "--kind demand --mode FOTP", {"FOTP"}),
        (ONE_MODE, "--kind demand", {"EDG FTS", "EDG FTL", "FOTP"}),
        (ONE_MODE, "--kind rate --method hierarchical", {"EDG FTR"}),
    ],
    ids=["modes", "named", "demands", "rates"],
)
def test_a_written_prior_serves_its_modes_and_leaves_the_rest_to_cni(
    mspi_command, fleet, options, served
):
    Path("fleet.csv").write_text(fleet)
    line = f"pool fleet.csv {options} --write-prior p.toml --table baselines --format csv"
    fit = rows(mspi_command(line))[0]
    alpha, beta = float(fit["alpha"]), float(fit["beta"])
    mspi.Mode("pasted", fit["kind"], float(fit["baseline"]), 1, 1, 1, alpha, beta)
    mspi_command("example system.csv")
    modes = mspi.assess("system.csv", ["p.toml", "cni"], treatments="separate").modes
    for mode in mspi.read_system("system.csv").modes:
        expected = modes.row(prior="cni", mode=mode.name)["posterior_mean"]
        if mode.name in served:
            size = beta + mode.exposure + alpha * (mode.kind == "demand")
            expected = (alpha + mode.observed) / size
        assert modes.row(prior="p", mode=mode.name)["posterior_mean"] == pytest.approx(expected)
    assert rows(mspi_command("compare --prior p.toml --scenario baseline --format csv"))
    assert mspi_command(line).status == 2


@pytest.mark.parametrize(
    ("body", "options", "message"),
    [
        ("A,1,10", "", "--kind demand"),
        ("", "--kind rate", "no rows"),
        ("A,1.5,10", "--kind rate", "row 2, column failures: failures is 1.5"),
        ("A,1,-10", "--kind rate", "row 2, column exposure"),
        ("A,1,", "--kind rate", "exposure is empty"),
        ("A,0,5\nB,11,10", "--kind demand", "row 3, column failures"),
        ("A,1,0", "--kind rate", "more than its exposure allows"),
        ("A,0,0", "--kind rate", "no unit has any exposure"),
        ("A,2e6,10", "--kind rate", "the limit is 1,000,000"),
        ("A,1,10\na,2,10", "--kind rate", "in row 2 too"),
        ("A,1,10\nTotal,1,10", "--kind rate", "row of totals"),
        ("A,1,10\nB,1,10\nC,1,10", "--kind rate", "limited to 2 units"),
        ("A,1,10", "--kind rate --alpha-prior 1 1", "needs --method hierarchical"),
        ("A,1,10", "--kind rate --method hierarchical --beta-prior 0 1", "both above 0"),
    ],
)
def test_bad_input_is_refused(mspi_command, monkeypatch, body, options, message):
    monkeypatch.setattr(limits, "UNITS", 2)
    Path("fleet.csv").write_text(f"unit,failures,exposure\n{body}\n")
    run = mspi_command(f"pool fleet.csv {options}")
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_a_slip_in_a_modes_name_is_noted():
    with pytest.warns(mspi.InputWarning, match="'edg-fts' and 'edg fts' are fitted as two modes"):
        assert len(mspi.read_fleet(io.StringIO(MODES.replace("edg fts", "edg-fts", 1)))) == 3


def test_the_rows_of_a_fleet_without_names_are_numbered(mspi_command):
    Path("fleet.csv").write_text("r,n\n0,210\n4,260\n1,330\n9,240\n0,180\n2,300\n")
    run = mspi_command("pool fleet.csv --kind demand --format csv")
    assert [row["unit"] for row in rows(run)] == list("123456")
    assert "failures is `r`, exposure is `n`" in run.err and "numbered from 1" in run.err
    [fit] = rows(mspi_command("pool fleet.csv --kind demand --table population --format csv"))
    assert [float(fit["alpha"]), float(fit["beta"])] == pytest.approx([0.766098, 72.1527], rel=1e-6)


def test_a_unit_that_looks_like_a_total_can_be_kept(mspi_command):
    Path("fleet.csv").write_text("unit,failures,exposure\nA,1,10\nB,1,10\nC,2,20\n")
    assert "row 4: 'C'" in mspi_command("pool fleet.csv --kind rate").err
    assert len(rows(mspi_command("pool fleet.csv --kind rate --no-total --format csv"))) == 3
