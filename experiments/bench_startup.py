"""Whole processes: `mspi compare` against importing JAX, and 500 systems against one."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from plants import plant, table
from timing import MSPI, describe_machine, race, run_process, verdict


def start_up(folder: Path) -> None:
    warm = partial(run_process, cache=folder / "cache")
    seconds = race(
        {
            "import": partial(warm, sys.executable, "-c", "import jax, equinox"),
            "warm": partial(warm, *MSPI, "compare"),
            "cold": lambda: run_process(*MSPI, "compare", cache=tempfile.mkdtemp(dir=folder)),
            "help": partial(warm, *MSPI, "--help"),
        },
        rounds=5,
    )
    print(f"import jax, equinox: {seconds['import']:.2f} s; mspi --help: {seconds['help']:.2f} s")
    for name, target in (("warm", 2), ("cold", 4)):
        ratio = verdict(seconds[name] / seconds["import"], most=target)
        print(f"mspi compare, {name} cache: {seconds[name]:.2f} s, {ratio}")


def many_systems(folder: Path) -> None:
    systems = [plant(4 + seed % 3, seed, f"unit {seed}") for seed in range(500)]
    files = {"one": folder / "one.csv", "many": folder / "many.csv"}
    files["one"].write_text(table(systems[1:2]))
    files["many"].write_text(table(systems))
    for command, target in (("assess", 5), ("compare", 20)):
        run = partial(run_process, *MSPI, command, cache=folder / "cache")
        seconds = race({name: partial(run, path) for name, path in files.items()}, rounds=3)
        ratio = verdict(seconds["many"] / seconds["one"], most=target)
        print(
            f"mspi {command}: 1 system {seconds['one']:.2f} s, 500 {seconds['many']:.2f} s, {ratio}"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start_up(Path(folder))
        many_systems(Path(folder))
    print(describe_machine())


if __name__ == "__main__":
    main()
