"""Each verb as a whole command on a small input. With `--against COMMIT`, none may be slower."""

import tempfile
from pathlib import Path

from plants import plant, table
from timing import describe_machine, time_command

import mspi_jax as mspi

DATA = Path(mspi.__file__).parent / "data"
SYSTEM, RECORDS, LOG = (DATA / name for name in ("starter.csv", "records.csv", "log.csv"))
CALIBRATION = "--family=mixture", "--max-false-positive=0.1875"
POOL = "unit,failures,exposure\n" + "".join(f"U{n},{n * n % 7},{200 + 37 * n}\n" for n in range(20))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        large, units = Path(folder, "large.csv"), Path(folder, "units.csv")
        large.write_text(table([plant(40)]))
        units.write_text(POOL)
        commands = {
            "compare": ("compare",),
            "compare, 40 modes": ("compare", large),
            "compare, under the rules": ("compare", "--regulator"),
            "compare, with a band": ("compare", "--band=0.1"),
            "compare, simulated": ("compare", "--method=simulate"),
            "sweep": ("sweep", "--vary=degraded=1e-6:1e-5:10"),
            "assess": ("assess", SYSTEM),
            "track": ("track", SYSTEM, RECORDS, "--ahead=4"),
            "detect": ("detect", "--histories=1e5"),
            "calibrate": ("calibrate", *CALIBRATION, "--force", "--output", Path(folder, "p.toml")),
            "update": (
                "update",
                "--kind=demand",
                "--baseline=1e-3",
                "--failures=2",
                "--exposure=50",
            ),
            "pool": ("pool", units, "--kind=rate"),
            "forecast": ("forecast", LOG, "--horizon=365"),
        }
        for name, arguments in commands.items():
            time_command(name, *arguments, least=1)
    print(describe_machine())


if __name__ == "__main__":
    main()
