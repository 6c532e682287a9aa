"""From a plant's workbook to its report, with the command alone."""

import csv
import io
import os
import re
import shutil
import subprocess
from html import escape
from pathlib import Path

import pytest

import mspi_jax as mspi
from mspi_jax.views import page, track

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


def rows(done):
    assert done.status == 0, done.err
    return list(csv.DictReader(io.StringIO(done.out)))


def test_the_starter_workbook_runs_to_a_report(mspi_command):
    assert "FILE.xlsx" in mspi_command("example plant.csv --table plant").err
    mspi_command("example plant.xlsx --table plant")
    done = mspi_command("track plant.xlsx --prior cni --report page.html")
    said = " ".join(done.out.split())
    assert "Unit 2 EAC, Unit 2 AFW and Unit 1 EAC are white" in said
    assert "With --regulator, Unit 1 EAC would be green" in said
    assert "the PRA revision of 2025-04-01, not from a failure" in said
    assert done.err.count("Valve FTO") == 1
    text = Path("page.html").read_text("utf-8")
    names = re.findall(r"<h2>(Unit \d \w+)", text)
    assert names == ["Unit 2 EAC", "Unit 2 AFW", "Unit 1 EAC", "Unit 1 AFW"]
    unfolded = re.sub(r"(?s)<details>.*?</details>", "", text)
    assert (unfolded.count("<table"), unfolded.count("<img")) == (1, 4)
    assert text.index("What changed") < text.index("What to watch") < text.index("<img")

    Path("plan.csv").write_text("unit,system,date,mode,observed\n1,AFW,2026-05-04,Train A,280\n")
    line = "track plant.xlsx --prior cni --format csv --scenario baseline"
    margins = rows(
        mspi_command(f"{line} --unit 'Unit 1' --system AFW --plan plan.csv --table margins")
    )
    assert list(margins[0])[2:9] == [
        "ahead",
        "period",
        "treatment",
        "prior",
        "mode",
        "index",
        "margin",
    ]
    assert {(row["period"], row["colour"]) for row in margins} == {
        ("2026Q1", "green"),
        ("2026Q2", "white"),
    }


def test_records_may_be_several_files_after_the_options(mspi_command):
    Path("s.csv").write_text(
        "mode,kind,baseline,exposure,birnbaum\nTrain A,unavailability,0.01,24000,1e-4\n"
    )
    Path("f.csv").write_text("date,mode\n")
    Path("o.csv").write_text("quarter,train,planned,unplanned\n2025Q4,A,40,20\n")
    [row] = rows(mspi_command("track s.csv --prior cni f.csv o.csv --table status --format csv"))
    assert float(row["index"]) == pytest.approx(1e-4 * (60 / 2000 - 0.01), abs=1e-18)
    mspi_command("example plant.xlsx --table plant")
    Path("more.csv").write_text("unit,system,date,mode\n1,EAC,2025-10-01,EDG FTS\n")
    assert (
        "its own records are not read"
        in mspi_command("track plant.xlsx more.csv --prior cni --full").err
    )
    assert "the records are missing" in mspi_command("track s.csv").err


def test_the_figure_shows_hours_and_the_index_before_the_rules(mspi_command):
    mspi_command("example plant.xlsx --table plant")
    with pytest.warns(mspi.InputWarning):
        result = mspi.track("plant.xlsx", priors="cni", rules=mspi.Rules.regulator())
    index, strip = mspi.figures.index_history(result, system="Unit 1 EAC").axes
    own = result.where(unit="Unit 1", system="EAC")
    for line, column in zip(index.lines, ("index", "index_before_rules"), strict=False):
        assert list(line.get_ydata()) == [row[column] for row in own]
    names = [label.get_text() for label in strip.get_yticklabels()]
    assert names == ["EDG FTS", "EDG FTR", "Train A", "Train B"]
    assert "Unit 2 EAC" in mspi.figures.index_history(result).get_suptitle()


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not on the PATH")
@pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")
def test_the_managers_page_prints_on_one_sheet_whatever_the_plant(tmp_path):
    long = "<b>the emergency diesel generator that fails to start, case {}"
    modes = [
        mspi.Mode(long.format(1), "rate", 8e-4, 252, 9e-5, 8),
        mspi.Mode(long.format(2), "unavailability", 0.015, 24000, 1e-4),
    ]
    systems = [mspi.System(modes, long.format(number)) for number in range(60)]
    lines = [
        f"{each.name};2025Q{1 + 3 * (number > 0)};{mode.name};{value}"
        for number, each in enumerate(systems)
        for mode, value in zip(modes, (number % 4, 50), strict=True)
    ]
    records = io.StringIO("\n".join(["system;period;mode;observed", *lines]))
    result = mspi.track(systems, records, ["cni", "jeffreys"])
    text = page.render(result, track.view(result), [], result.notes, "mspi", [])
    assert "<b>" not in text and escape(systems[0].name) in text
    (tmp_path / "page.html").write_text(text[: text.index('<section class="system"')], "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    paths = f"--user-data-dir={tmp_path / 'profile'}", f"--print-to-pdf={tmp_path / 'page.pdf'}"
    command = [BROWSER, *flags.split(), *paths, (tmp_path / "page.html").as_uri()]
    subprocess.run(command, capture_output=True, timeout=90, check=True)
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) == 1
