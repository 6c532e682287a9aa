"""Reading a log of a million rows, and how the time grows with the rows."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import describe_machine, older_tree, verdict

from mspi_jax import limits

ROUNDS = 3
SYSTEMS = 1_000
TREE = Path(__file__).parents[1]
# Each reading has a fresh process, and its clock starts after the imports.
READ = """
import sys, time, warnings
from mspi_jax import read_log
warnings.simplefilter("ignore")
dated = {"start": "2000-01-01", "unit": "days"} if "dates" in sys.argv[1] else {}
began = time.process_time()
log = read_log(sys.argv[1], **dated)
print(time.process_time() - began, len(log.times), log.times.sum())
"""


def logs(rows: int) -> dict[str, tuple[str, str]]:
    """For each kind of log, its text under our own headings, and the text that is timed."""
    rng = np.random.default_rng(0)
    ages = rng.uniform(1, 9_000, rows - 1 - SYSTEMS).round(2)
    owners = rng.integers(SYSTEMS, size=len(ages))
    moments = np.datetime64("2000-01-01") + (ages * 86_400).astype("m8[s]")

    def fleet(header: str, failure: str, end: str) -> str:
        lines = [f"U{owner},{age},{failure}" for owner, age in zip(owners, ages, strict=True)]
        return "\n".join([header, *lines, *(f"U{i},9001,{end}" for i in range(SYSTEMS))])

    one, dates = ("\n".join(["time", *map(str, times)]) for times in (ages, moments))
    clean = fleet("system,time,event", "failure", "end")
    orders = [f"{i},{age},{('open', 'closed')[i % 2]},{i % 3},{i}" for i, age in enumerate(ages)]
    export = "\n".join(["id,time,status,type,no", *orders])
    return {
        "one system": (one, one),
        "a fleet": (clean, clean),
        "a fleet under other headings and codes": (clean, fleet("ID,Days,Status", "1", "0")),
        "work orders, whose other columns must be ruled out": (export, export),
        "dates": (dates, dates),
    }


def read(tree: Path, path: Path) -> tuple[float, list[str]]:
    """The processor's seconds, and what was read."""
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = (sys.executable, "-c", READ, path.name)
    done = subprocess.run(
        command, cwd=path.parent, env=environment, capture_output=True, check=True
    )
    seconds, *digest = done.stdout.decode().split()
    return float(seconds), digest


def main(rounds: int = ROUNDS) -> None:
    print(describe_machine())
    tenths = logs(limits.ROWS // 10)
    with tempfile.TemporaryDirectory() as folder:
        for name, texts in logs(limits.ROWS).items():
            old, new, tenth = (Path(folder, f"{name} {i}.csv") for i in range(3))
            for path, text in zip((old, new, tenth), (*texts, tenths[name][1]), strict=True):
                path.write_text(text)
            # An older commit may know only our own headings, so it reads the plain text.
            entries = ((older_tree() or TREE, old), (TREE, new), (TREE, tenth))
            laps = [[read(*entry) for entry in entries] for _ in range(rounds)]
            (before, expected), (now, found), (small, _) = map(min, zip(*laps, strict=True))
            if found != expected:
                raise SystemExit(f"{name}: {found} was read, but {expected} from the plain text")
            print(f"{name}: {now:.2f} s, which is {now / small:.1f} times a tenth of the rows")
            if older_tree():
                print(f"  against the older commit: {verdict(now / before, most=1.5)}")


if __name__ == "__main__":
    main()
