"""Print the MSPI papers' tables beside the exact values, and draw the paper's Figure 1."""

from collections import Counter
from pathlib import Path

import jax
from published import AGREEMENT, recompute

import mspi_jax as mspi

KEYS = ("source", "table", "variant", "fotp", "scenario", "prior", "colour")


def show(cells: list[dict]) -> None:
    print(*(f"{key:10}" for key in KEYS), " published     exact")
    for cell in cells:
        mark = "" if cell["agrees"] else " *"
        figures = f"{cell['probability']:>10}{cell['exact']:10.5f}{mark}"
        print(*(f"{cell[key]:10}" for key in KEYS), figures)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cells = recompute()
    show(cells)
    differing = [cell for cell in cells if not cell["agrees"]]
    print(f"\nThe {len(differing)} values that differ by more than {AGREEMENT}:")
    show(differing)
    print(f"\n{len(cells) - len(differing)} of {len(cells)} agree. The others, by prior:")
    print(dict(Counter(cell["prior"] for cell in differing)))

    update = mspi.update("demand", failures=0, exposure=50, baseline=0.001)
    path = Path(__file__).parent / "output" / "mspi-figure-1.png"
    path.parent.mkdir(exist_ok=True)
    mspi.figures.posterior_means(update, most_failures=50).savefig(path, dpi=150)
    print(f"Figure 1 is in experiments/output/{path.name}")


if __name__ == "__main__":
    main()
