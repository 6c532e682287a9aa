"""Whole commands at the size of a plant and of an industry, with five priors and every scenario.

Each runs first with an empty compilation cache, and then three times with a full one. With
`--against COMMIT` that commit takes turns with this tree, so that drift hits both alike.
"""

import csv
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from plants import plant, table
from timing import MSPI, ROOT, describe_machine, older_tree, run_process, verdict

import mspi_jax as mspi

FLEET = [plant(8 + 7 * seed % 33, seed, f"system {seed}") for seed in range(100)]


class Timing(NamedTuple):
    cold: float
    warm: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.warm:.1f} s warm, {self.cold:.1f} s cold, {self.megabytes:.0f} MB"


def measure(name: str, systems: list, *options: str, least: float | None = None) -> Timing:
    """This tree's timing. It is set against the older commit's if there is a target for that."""
    sources = [ROOT, *filter(None, [least and older_tree()])]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "systems.csv")
        path.write_text(table(systems))
        laps = [
            [
                run_process(*MSPI, "compare", path, *options, cache=f"{folder}/{n}", source=source)
                for n, source in enumerate(sources)
            ]
            for _ in range(4)
        ]
    ours, *others = (
        Timing(
            cold.seconds,
            statistics.median(run.seconds for run in warm),
            max(run.megabytes for run in (cold, *warm)),
        )
        for cold, *warm in zip(*laps, strict=True)
    )
    print(f"{name}: {ours}")
    for older in others:
        print(f"  the older commit: {older}")
        print(f"  warm: {verdict(older.warm / ours.warm, least=least)}")
        print(f"  cold: {older.cold / ours.cold:.3g} times")
    return ours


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
    plain = measure("400 modes", [plant(400)], least=1)
    for name, system in (("", plant(400)), (", in components of 3", in_components(plant(400), 3))):
        ruled = measure(f"400 modes under the rules{name}", [system], "--regulator")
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
