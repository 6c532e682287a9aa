"""Calibration for a fleet: holding its cap, and trying a prior on systems it has not seen."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mspi_jax import limits
from mspi_jax.calibration.search import Checked, Search
from mspi_jax.errors import InputError, LimitError, check_number
from mspi_jax.index.arguments import prefix
from mspi_jax.index.system import System, full_name
from mspi_jax.results import Row

FEWEST_FOR_FOLDS = 10


def check_fleet(systems: Sequence[System], folds: int | None, shared: bool) -> int:
    """Refuse what cannot be calibrated, before any work. Returns the number of folds, or 0."""
    counted = [sum(mode.kind != "unavailability" for mode in each.modes) for each in systems]
    if len(systems) > limits.CALIBRATED_SYSTEMS or sum(counted) > limits.CALIBRATED_MODES:
        raise LimitError(
            f"a calibration is limited to {limits.CALIBRATED_SYSTEMS:,} systems and "
            f"{limits.CALIBRATED_MODES:,} modes in all, and this fleet has {len(systems):,} and "
            f"{sum(counted):,}; give a part of it"
        )
    if len(systems) > 1 and 0 in counted:
        idle = systems[counted.index(0)]
        raise InputError(
            f"{full_name(idle.unit, idle.name)} has no demand or rate mode, so no prior can change "
            "its colour; leave it out"
        )
    if folds is None:
        return 0
    if not shared:
        raise InputError("folds try a shared prior on systems that it has not seen; add --shared")
    if len(systems) < FEWEST_FOR_FOLDS:
        raise InputError(
            f"folds need at least {FEWEST_FOR_FOLDS} systems, and there are {len(systems)}; leave "
            "out --folds"
        )
    if not 2 <= check_number("folds", folds, whole=True) <= len(systems):
        raise InputError(f"folds is {folds}; give 2 to {len(systems)}, the number of systems")
    return int(folds)


def tune(search: Search, cap: float, each: bool, advance: Callable[[], None]) -> Checked:
    """The best parameters that keep the cap for the fleet's mean, or for `each` system."""
    goal = search.goal(cap, each)
    checked = search.run(goal, advance)
    found = search.best(checked, goal)
    reached = found.figures.most_false_positives
    if not search.shared and not each and reached.mean() > cap and (over := reached > cap).any():
        # Some systems cannot keep the cap, so the others must leave them room in the mean.
        room = (cap * len(over) - reached[over].sum()) / max((~over).sum(), 1)
        if room > 0 and not over.all():
            goal = goal._replace(caps=np.where(over, cap, room))
            found = search.best(Checked.joined([checked, search.run(goal)]), goal)
            reached = found.figures.most_false_positives
    if each and reached.max() > cap:
        whose = prefix(search.model.cases[reached.argmax()].request.labels).removesuffix(": ")
        raise search.refusal(cap, reached.max(), f" in {whose}" * bool(whose))
    if reached.mean() > cap:
        raise search.refusal(cap, reached.mean(), " for the fleet's mean" * (len(reached) > 1))
    return found


def held_out(
    search: Search, cap: float, each: bool, folds: int, advance: Callable[[], None]
) -> Iterator[Row]:
    """For each fold, the rates of its systems under the prior that was tuned on all the others."""
    fold_of = np.random.default_rng(search.model.seed).permutation(len(search.model.cases)) % folds
    for fold in range(folds):
        left_out = fold_of == fold
        goal = search.goal(cap, each, ~left_out)
        figures = search.best(search.run(goal, advance), goal).figures
        yield {
            "fold": fold + 1,
            "systems": int(left_out.sum()),
            "false_positive": float(figures.false_positive[left_out].mean()),
            "mean_miss": float(figures.mean_miss[left_out].mean()),
            "worst_false_positive": float(figures.false_positive[left_out].max()),
            "tuned_false_positive": float(figures.false_positive[~left_out].mean()),
            "tuned_mean_miss": float(figures.mean_miss[~left_out].mean()),
            "cap_kept": bool((goal.alarms @ figures.most_false_positives <= cap).all()),
        }
