"""Redo Tables 4-7 and Figures 1-3 of Ruggeri, Sánchez-Sánchez, Sordo and Suárez-Llorens,
"On a New Class of Multivariate Prior Distributions: Theory and Application in Reliability".

The tables go to standard output, published beside computed, and the figures to output/.
"""

import csv
import math
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import train_doors
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from train_doors import RECONSTRUCTED

import mspi_jax as mspi
from mspi_jax import bands

jax.config.update("jax_enable_x64", True)

HERE = Path(__file__).parent
POSITIVE = [(0, math.inf)] * 2
LOOKS = {
    "lower": ("#0072B2", "--", "v"),
    "base": ("#E69F00", "-", "o"),
    "upper": ("#009E73", ":", "^"),
}
PAIRS = [("base", "lower"), ("base", "upper"), ("lower", "upper")]
TABLE_4 = {"H": (0.69916, 0.69590, 0.99982), "KL": (66.724, 7.552, 27.101)}
TABLE_5 = {"H": (0.72191, 0.00713, 0.77096), "KL": (5.1661, 0.02869, 4.43343)}
REGIONS, CDFS = "50% and 90% regions", "CDF at 0.1 and 0.5"
POISSON_SPREAD = 1.945
PRINTED_CELLS = "{end_year}-{years_ahead} {prior:5} {observed:>8} {mean:>6} {low:>5} {high:>6}"
INTERVAL_CELLS = "{credible_low:5.1f} {credible_high:5.1f}  {predictive_low:4} {predictive_high:4}"

Published = list[dict[str, str]]
Forecasts = dict[int, mspi.Forecast]


def exponentials(first: float, second: float) -> bands.Density:
    """Independent exponentials with these means."""
    return bands.Density(lambda theta: -theta[0] / first - theta[1] / second, POSITIVE)


def log_likelihood(theta: jax.Array) -> jax.Array:
    _, failures, earliness = train_doors.STATISTICS[1997]
    return failures * jnp.log(theta).sum() - theta[0] - theta[1] * earliness


def print_distances(title: str, band: bands.Band, published: dict[str, tuple]) -> None:
    print(f"\n{title}\n{'':16} {'published':>10} {'computed':>10}")
    for name, measure in (("H", bands.hellinger), ("KL", bands.kl)):
        for (first, second), printed in zip(PAIRS, published[name], strict=True):
            computed = measure(getattr(band, first), getattr(band, second))
            print(f"{f'{name}({first}, {second})':16} {printed:10.6g} {computed:10.6g}")


def computed_row(forecasts: Forecasts, printed: dict[str, str]) -> dict:
    rows = forecasts[int(printed["end_year"])].where(edge=printed["prior"]).rows
    return rows[int(printed["years_ahead"]) - 1]


def print_forecasts(title: str, published: Published, forecasts: Forecasts) -> None:
    print(f"\n{title} ({RECONSTRUCTED})\n{'':24}{'published':23}computed")
    spread = f"mean ± {POISSON_SPREAD}√mean"
    print(f"window edge  observed   mean interval           mean {spread} credible     predictive")
    gaps = []
    for printed in published:
        row = computed_row(forecasts, printed)
        low, high = row["mean"] + POISSON_SPREAD * math.sqrt(row["mean"]) * np.array([-1, 1])
        gaps += [abs(low - float(printed["low"])), abs(high - float(printed["high"]))]
        spread_cells = f"{row['mean']:10.2f} {low:6.2f} {high:6.2f}    "
        print(PRINTED_CELLS.format(**printed), spread_cells, INTERVAL_CELLS.format(**row))
    largest = ", ".join(f"{gap:.2f}" for gap in sorted(gaps, reverse=True)[:3])
    print(f"Largest gaps between the published intervals and {spread}: {largest}")


def contours(
    axes: Axes, edge: str, x: np.ndarray, y: np.ndarray, z: np.ndarray, levels: list
) -> None:
    colour, dashes, _ = LOOKS[edge]
    axes.contour(x, y, z.T, levels, colors=colour, linestyles=dashes)
    axes.plot([], [], color=colour, linestyle=dashes, label=edge)


def draw_band(
    density_axes: Axes, cdf_axes: Axes, band: bands.Band, x: np.ndarray, y: np.ndarray
) -> None:
    """Each edge's highest-density regions in (log x, log y), and its CDF. The grids are in logs."""
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    for edge in LOOKS:
        mass = np.exp(getattr(band, edge).log_pdf(np.exp(points)) + points.sum(-1))
        mass = np.asarray(mass) * (x[1] - x[0]) * (y[1] - y[0])
        order = np.argsort(-mass, axis=None)
        inside = np.empty(mass.size)
        inside[order] = mass.ravel()[order].cumsum()
        contours(density_axes, edge, np.exp(x), np.exp(y), inside.reshape(mass.shape), [0.5, 0.9])
        contours(cdf_axes, edge, np.exp(x), np.exp(y), mass.cumsum(0).cumsum(1), [0.1, 0.5])


def figure_1() -> Figure:
    weights = (bands.power_weight([shape, shape]) for shape in (0.25, 1.75))
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, 2)
    logs = np.linspace(-40, 3, 900)
    draw_band(*panels, bands.Band(exponentials(1 / 2, 1 / 3), *weights), logs, logs)
    for axes, title in zip(panels, (f"(a) {REGIONS}", f"(b) {CDFS}"), strict=True):
        axes.set(title=title, xlabel="θ₁", ylabel="θ₂", xscale="log", yscale="log")
        axes.set(xlim=(1e-7, 10), ylim=(1e-7, 10))
    panels[1].legend(loc="lower left")
    figure.suptitle("Figure 1: independent exponentials, and their power-weighted edges")
    return figure


def figure_2(prior: bands.Band, posterior: bands.Band) -> Figure:
    figure = Figure(figsize=(9, 8), layout="constrained")
    top, bottom = figure.subplots(2, 2)
    draw_band(*top, prior, np.linspace(-10, 10, 600), np.linspace(-30, 3, 900))
    draw_band(*bottom, posterior, np.linspace(5.5, 6.2, 400), np.linspace(-0.75, 0, 400))
    titles = (
        f"(a) priors: {REGIONS}",
        f"(b) priors: {CDFS}",
        f"(c) posteriors: {REGIONS}",
        f"(d) posteriors: {CDFS}",
    )
    for axes, title in zip([*top, *bottom], titles, strict=True):
        axes.set(title=title, xlabel="M", ylabel="β")
    for axes in top:
        axes.set(xscale="log", yscale="log", xlim=(0.5, 2e4), ylim=(1e-6, 20))
    bottom[0].legend(loc="upper left")
    figure.suptitle(f"Figure 2: the train doors' band; the lower row {RECONSTRUCTED}")
    return figure


def figure_3(published: Published, forecasts: Forecasts) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for edge, (colour, _, marker) in LOOKS.items():
        rows = [row for row in published if row["prior"] == edge]
        places = np.arange(len(rows))
        computed = [computed_row(forecasts, row)["mean"] for row in rows]
        axes.plot(places - 0.12, computed, marker, color=colour, label=f"{edge}, computed")
        printed = [float(row["mean"]) for row in rows]
        axes.plot(
            places + 0.12,
            printed,
            marker,
            color=colour,
            fillstyle="none",
            label=f"{edge}, published",
        )
    axes.plot(places, [int(row["observed"]) for row in rows], "kx", label="observed")
    axes.set_xticks(places, ["{end_year}-{years_ahead}".format(**row) for row in rows], rotation=45)
    axes.set(xlabel="last year observed - years ahead", ylabel="failures in the year")
    axes.legend(ncols=2, frameon=False)
    figure.suptitle(f"Figure 3: range of the posterior means ({RECONSTRUCTED})")
    return figure


def main() -> None:
    lower, upper = train_doors.WEIGHTS
    base = exponentials(train_doors.PRIOR_COUNT, train_doors.PRIOR_SHAPE)
    prior = bands.Band(base, bands.DecreasingWeight(*lower), bands.IncreasingWeight(*upper))
    posterior = prior.posterior(log_likelihood)
    print_distances("Table 4: priors (the published figures are sampled)", prior, TABLE_4)
    print_distances(f"Table 5: posteriors ({RECONSTRUCTED})", posterior, TABLE_5)

    with (HERE / "data" / "published_train_doors.csv").open(encoding="utf-8") as file:
        published = list(csv.DictReader(file))
    forecasts = {year: train_doors.forecast(year) for year in train_doors.STATISTICS}
    print_forecasts("Table 6", [row for row in published if row["end_year"] == "1997"], forecasts)
    print_forecasts("Table 7", published, forecasts)

    tuned = mspi.forecast(
        train_doors.stand_in_log(1997),
        1,
        prior_count=train_doors.PRIOR_COUNT,
        prior_shape=train_doors.PRIOR_SHAPE,
        band=0.7,
    )
    print("\nWeights (a, b, c) for H = 0.7")
    for side, printed, found in zip(("lower", "upper"), (lower, upper), tuned.weights, strict=True):
        print(f"{side}: published {printed}, tuned {tuple(round(x, 4) for x in found)}")

    (HERE / "output").mkdir(exist_ok=True)
    figures = figure_1(), figure_2(prior, posterior), figure_3(published, forecasts)
    for number, figure in enumerate(figures, 1):
        figure.savefig(HERE / "output" / f"band_figure_{number}.png", dpi=120)
    print(f"\nFigures 1-3 are in {HERE / 'output'}")


if __name__ == "__main__":
    main()
