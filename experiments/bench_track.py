"""A plant's quarter with its report, against one system's `track`, and how the time grows."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np
from timing import MSPI, describe_machine, race, run_process, verdict

import mspi_jax as mspi
from mspi_jax.files.xlsx import to_workbook

ROUNDS = 5
MONTHS = [f"{year}-{month:02}" for year in range(2021, 2026) for month in range(1, 13)]
SYSTEMS_IN_UNIT = 5


def workbook(systems: int) -> tuple[bytes, int]:
    """A made-up plant over 20 quarters, whose PRA was revised midway, and its number of rows."""
    random = np.random.default_rng(0)
    headings = {
        "Systems": "unit system mode kind baseline exposure mission birnbaum component effective",
        "Failures": "unit system component mode date",
        "Use": "unit system component item month demands run_hours",
        "Out of service": "unit system train month planned unplanned",
        "Critical": "unit month critical_hours",
    }
    sheets: dict[str, list] = {name: [text.split()] for name, text in headings.items()}
    modes = [
        ("Pump FTS", "demand", 0.005, 108, 1, "Pump"),
        ("Pump FTR", "rate", 8e-4, 252, 8, "Pump"),
        ("Train A", "unavailability", 0.015, 24000, None, None),
        ("Train B", "unavailability", 0.015, 24000, None, None),
    ]
    for number in range(systems):
        unit, place = divmod(number, SYSTEMS_IN_UNIT)
        whose = f"Unit {unit + 1}", f"S{place + 1}"
        for effective in (None, "2023-08-15"):
            for *mode, component in modes:
                birnbaum = random.uniform(3e-5, 1e-4)
                sheets["Systems"].append([*whose, *mode, birnbaum, component, effective])
        for month in random.choice(MONTHS, 4, replace=False).tolist():
            mode = str(random.choice(["FTS", "FTR"]))
            sheets["Failures"].append([*whose, "Pump", mode, f"{month}-15"])
        for month in MONTHS:
            for item in "AB":
                use = int(random.integers(1, 3)), round(random.uniform(2, 5), 1)
                sheets["Use"].append([*whose, "Pump", item, month, *use])
                hours = random.exponential([7, 3]).round(1).tolist()
                sheets["Out of service"].append([*whose, f"Train {item}", month, *hours])
            sheets["Critical"] += [[whose[0], month, 670]] * (place == 0)
    return to_workbook(sheets), sum(len(rows) - 1 for rows in sheets.values())


def main(rounds: int = ROUNDS) -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", mspi.InputWarning)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        paths, rows = {size: Path(folder, f"{size}.xlsx") for size in (1, 10, 100)}, {}
        for size, path in paths.items():
            data, rows[size] = workbook(size)
            path.write_bytes(data)
        command = partial(run_process, *MSPI, "track", cache=Path(folder, "cache"))
        report = "--report", Path(folder, "page.html"), "--force"
        seconds = race(
            {
                "one": partial(command, paths[1]),
                "ten": partial(command, paths[10], *report),
                "hundred": partial(command, paths[100], *report),
            },
            rounds,
        )
        print(
            f"ten systems with the report: {seconds['ten']:.2f} s, against {seconds['one']:.2f} s "
            f"for one without it, {verdict(seconds['ten'] / seconds['one'], most=3)}"
        )
        print(
            f"{rows[100]:,} rows with the report: {seconds['hundred']:.2f} s, against those "
            f"{rows[10]:,}, {verdict(seconds['hundred'] / seconds['ten'], most=10)}"
        )
        # Start-up hides growth, so the verb is timed alone too.
        alone = race({str(size): partial(mspi.track, paths[size]) for size in (10, 100)}, rounds)
        print(
            f"the same in Python, without start-up or report: {alone['100']:.2f} s against "
            f"{alone['10']:.2f} s, {verdict(alone['100'] / alone['10'], most=10)}"
        )


if __name__ == "__main__":
    main()
