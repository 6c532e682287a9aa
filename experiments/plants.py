"""Synthetic systems for the benchmarks and tests. They describe no real plant."""

from pathlib import Path

import numpy as np

import mspi_jax as mspi


def plant(modes: int, seed: int = 0, name: str = "") -> mspi.System:
    """Modes with baselines and exposures like the diesel train's, a third of them rates.

    Importances shrink with the root of the number of modes, which keeps the spread of the index
    near the white threshold: the hard case for every method.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    scale = min(1, 2 / np.sqrt(modes))
    rows = []
    for number in range(modes):
        is_rate = number % 3 == 2
        baseline = between(3e-4, 2e-3) if is_rate else between(1e-3, 8e-3)
        exposure = round(between(50, 250))
        rows.append(
            mspi.Mode(
                f"mode {number + 1}",
                "rate" if is_rate else "demand",
                baseline,
                exposure,
                birnbaum=between(4e-5 * scale, 2e-4 * scale),
                mission=8 if is_rate else 1,
                observed=int(random.poisson(2 * baseline * exposure)),
            )
        )
    return mspi.System(rows, name)


def diesel_fleet() -> list[mspi.System]:
    """Thirty made-up diesel generator systems, which `mspi example --table fleet` writes."""
    return list(mspi.read_systems(Path(mspi.__file__).parent / "data" / "fleet.csv"))


def table(systems: list[mspi.System]) -> str:
    """The systems as the text of one CSV file."""
    lines = ["system,mode,kind,baseline,exposure,mission,birnbaum,observed,component"]
    for system in systems:
        for m in system.modes:
            cells = (m.name, m.kind, m.baseline, m.exposure, m.mission, m.birnbaum, m.observed)
            lines.append(",".join(map(str, (system.name or "plant", *cells, m.component or ""))))
    return "\n".join(lines) + "\n"
