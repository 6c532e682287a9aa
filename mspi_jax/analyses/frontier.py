"""`frontier`: the least mean miss for every cap on false positives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from mspi_jax import defaults
from mspi_jax.calibration.fleet import check_fleet
from mspi_jax.calibration.search import Checked, Search
from mspi_jax.errors import InputError, check_number
from mspi_jax.files import inputs
from mspi_jax.index import arguments
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.model.pure import Model
from mspi_jax.model.rows import EVERY_CAP, limit_of, limit_rows
from mspi_jax.model.verdict import RATES
from mspi_jax.results import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Frontier(Result):
    """A row for each cap with the Neyman-Pearson `limit`, and what a `family` reaches there."""

    family: str | None


def frontier(
    system: inputs.SystemsLike = None,
    caps: Iterable[float] | None = None,
    *,
    family: str | None = None,
    shared: bool = False,
    treatment: str = defaults.TREATMENT,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    weights: Mapping[str, float] | None = None,
    rules: Rules = NO_RULES,
    margin: float = defaults.MARGIN,
    starts: int = defaults.STARTS,
    seed: int = defaults.SEED,
) -> Frontier:
    """The least mean miss of any rule based on the counts of `system`, at each of `caps`.

    With a `family`, that family is calibrated at each cap too, and a row holds the best prior
    found at any cap that keeps its own. The default caps are every 0.005 from 0 to 1, or with a
    family every 0.05 up to 0.5. For several systems the figures are their means. `shared`,
    `treatment`, `thresholds`, `degraded`, `weights`, `rules`, `margin`, `starts` and `seed` are as
    in `calibrate`.
    """
    systems = inputs.as_systems(system)
    check_fleet(systems, None, shared)
    shares = arguments.scenario_weights(systems, weights)
    model = Model(systems, treatment, thresholds, degraded, rules, defaults.TOLERANCE, seed)
    if (limit := limit_of(model.cases, shares)) is None:
        raise InputError("no degraded scenario that can happen has a weight above 0")
    if caps is None:
        caps = EVERY_CAP[10:101:10] if family else EVERY_CAP
    caps = [check_number("a cap", cap, positive=bool(family)) for cap in caps]
    if not caps or max(caps) > 1:
        raise InputError("give at least one cap, and none above 1")
    rows, notes = limit_rows(limit, caps), list(model.notes)
    if family:
        search = Search(model, shares, family, min(caps), margin, starts, shared)
        # A prior that keeps one cap keeps all larger ones, so each cap may choose among all.
        checked = Checked.joined([search.run(search.goal(cap)) for cap in sorted(set(caps))])
        for cap, row in zip(caps, rows, strict=True):
            figures = search.best(checked, search.goal(cap)).figures
            if not (kept := (reached := figures.most_false_positives.mean()) <= cap):
                notes.append(f"At the cap {cap:g}: {search.refusal(cap, reached)}.")
            row |= {rate: float(getattr(figures, rate).mean()) if kept else None for rate in RATES}
    settings = arguments.describe_grading(
        thresholds, degraded=degraded, weights=weights, rules=rules
    )
    return Frontier(tuple(rows), notes=tuple(notes), settings=settings, family=family)
