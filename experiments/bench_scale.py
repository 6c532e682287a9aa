"""Whole commands at the size of a plant and of an industry, with five priors and every scenario.

With `--against COMMIT`, that commit is timed too where there is a target against it.
"""

import csv
import tempfile
from dataclasses import replace
from pathlib import Path

from plants import plant, table
from timing import MSPI, Timing, describe_machine, run_process, time_command, verdict

import mspi_jax as mspi

FLEET = [plant(8 + 7 * seed % 33, seed, f"system {seed}") for seed in range(100)]


def measure(name: str, systems: list, *options: str, least: float | None = None) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "systems.csv")
        path.write_text(table(systems))
        return time_command(name, "compare", path, *options, least=least)


def check_error(system: mspi.System, *options: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder, "system.csv"), Path(folder, "colours.csv")
        path.write_text(table([system]))
        command = "compare", path, *options, "--format=csv", "--output", output
        run_process(*MSPI, *command, cache=folder)
        rows = list(csv.DictReader(output.read_text().splitlines()))
    assert all(row.get("method") != "simulation" for row in rows), "that is no guaranteed bound"
    error = max(float(row["error"]) for row in rows)
    print(f"  largest error {error:.1e}:", verdict(error / 1e-3, most=1))


def in_components(system: mspi.System, size: int) -> mspi.System:
    modes = enumerate(system.modes)
    return replace(system, modes=[replace(mode, component=f"c{n // size}") for n, mode in modes])


def main() -> None:
    fleet = measure("100 systems of 8 to 40 modes", FLEET, least=2)
    print("  memory against 1 GB:", verdict(fleet.megabytes / 1000, most=1))
    measure("The same as CSV, which needs no limit", FLEET, "--format=csv", least=2)
    plain = measure("400 modes", [plant(400)], least=1)
    for size in (1, 3, 8):
        system = in_components(plant(400), size) if size > 1 else plant(400)
        name = f"400 modes under the rules{f', in components of {size}' * (size > 1)}"
        ruled = measure(name, [system], "--regulator")
        print("  against no rules:", verdict(ruled.warm / plain.warm, most=4))
        check_error(system, "--regulator")
    for name, options in (("", ()), (" under the rules", ("--regulator",))):
        largest = measure(f"2,000 modes{name}", [plant(2000)], *options)
        print("  memory against 2 GB:", verdict(largest.megabytes / 2000, most=1))
        check_error(plant(2000), *options)
    measure("40 modes, 1e7 histories", [plant(40)], "--method=simulate", "--histories=1e7", least=1)
    print(describe_machine())


if __name__ == "__main__":
    main()
