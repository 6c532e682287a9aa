"""A named choice of prior for every mode of a system."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from mspi_jax.errors import PriorError
from mspi_jax.families.base import Prior
from mspi_jax.families.recipes import Recipe, is_valid
from mspi_jax.numerics.arrays import traced

PriorChoice = Recipe | Prior

STOCK_NAMES = ("cni", "jeffreys", "mixture", "lognormal", "logcauchy")


class PriorSet(eqx.Module):
    """What a prior file holds: a `name`, a `default` for all modes, and the exceptions in `modes`.

    With `zero_floor`, a mode that has no failures contributes 0; it is on by itself only where
    the default is `jeffreys`. A `partial` set serves any system: a listed mode that is absent is
    skipped, and a mode of the other kind than the default's gets `cni`. `calibrated_for` is set
    by `calibrate` and `read_prior`, and makes an analysis warn when the set is used on other
    terms. `systems` holds further exceptions for single systems, by their unit and name. The set
    is a pytree of its parameters.
    """

    name: str = eqx.field(static=True)
    default: PriorChoice | None
    modes: dict[str, PriorChoice]
    systems: dict[tuple[str, str], dict[str, PriorChoice]]
    zero_floor: bool = eqx.field(static=True)
    partial: bool = eqx.field(static=True)
    calibrated_for: Any = eqx.field(static=True, repr=False)  # See index/calibrated.py.

    def __init__(
        self,
        name: str,
        default: PriorChoice | None = None,
        modes: Mapping[str, PriorChoice] | None = None,
        *,
        zero_floor: bool | None = None,
        partial: bool = False,
        systems: Mapping[tuple[str, str], Mapping[str, PriorChoice]] | None = None,
        calibrated_for: Any = None,
    ):
        if zero_floor is None:
            zero_floor = isinstance(default, Recipe) and default.family == "jeffreys"
        self.name, self.default, self.zero_floor = name, default, bool(zero_floor)
        self.modes, self.partial = dict(modes or {}), bool(partial)
        self.calibrated_for = calibrated_for
        self.systems = {key: dict(own) for key, own in (systems or {}).items()}
        if not all(
            isinstance(key, tuple) and list(map(type, key)) == [str, str] for key in self.systems
        ):
            raise PriorError('a key of `systems` is a unit and a name, such as ("", "EAC")')
        choices = _choices(self)
        if not isinstance(name, str) or not name.strip():
            raise PriorError("a prior set's first argument is its name")
        if not choices or not all(isinstance(choice, PriorChoice) for choice in choices):
            raise PriorError("a prior set needs a Recipe or a Prior, for all modes or per mode")
        if any(getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(choices)):
            raise PriorError("the priors of a set have single numbers as parameters, not arrays")
        tables = self.modes, *self.systems.values()
        if any(len({mode.casefold() for mode in own}) < len(own) for own in tables):
            raise PriorError("a mode is named twice, in different letter case; remove one")

    def __str__(self) -> str:
        # Stored checkpoints and calibrated files hold a hash of this text, so it must not change.
        parts = [] if self.default is None else [_describe(self.default)]
        parts += [f"{mode}: {_describe(choice)}" for mode, choice in sorted(self.modes.items())]
        parts += [
            f"{' '.join(filter(None, system))}, {mode}: {_describe(choice)}"
            for system, own in sorted(self.systems.items())
            for mode, choice in sorted(own.items())
        ]
        return "; ".join(parts + ["zero floor"] * self.zero_floor + ["partial"] * self.partial)


def _choices(priors: PriorSet) -> list[PriorChoice]:
    tables = priors.modes, *priors.systems.values()
    listed = [choice for own in tables for choice in own.values()]
    return listed if priors.default is None else [priors.default, *listed]


def out_of_range(priors: PriorSet) -> PriorChoice | None:
    """A choice that `tree.map` has taken out of range, if there is one and it can be seen."""
    return next(
        (each for each in _choices(priors) if not traced(each) and not is_valid(each)), None
    )


def check_range(priors: PriorSet) -> None:
    if (wrong := out_of_range(priors)) is not None:
        raise PriorError(f"prior {priors.name} has a parameter out of range: {_describe(wrong)}")


def choices_for(
    priors: PriorSet, names: list[str], system: tuple[str, str] = ("", ""), *, alone: bool = True
) -> list[PriorChoice | None]:
    """The choice that applies to each mode of a system, with names in any letter case.

    A system that stands `alone` need not name its unit, if only one unit has such a system.
    """
    own = priors.systems.get(system)
    if own is None:
        unit, name = (each.casefold() for each in system)
        alike = [
            modes
            for (its_unit, its_name), modes in priors.systems.items()
            if its_name.casefold() == name and (its_unit.casefold() == unit or (alone and not unit))
        ]
        own = alike[0] if len(alike) == 1 else {}
    by_name = {name.casefold(): choice for name, choice in (*priors.modes.items(), *own.items())}
    return [by_name.get(name.casefold(), priors.default) for name in names]


def named_parameters(prior: Prior) -> dict[str, Any]:
    """A prior's parameters by their path in it, such as `components[0].alpha`."""
    leaves = ((jax.tree_util.keystr(path)[1:], x) for path, x in jax.tree.leaves_with_path(prior))
    return {name: value for name, value in leaves if not name.endswith("link.demand")}


def _describe(choice: PriorChoice) -> str:
    if isinstance(choice, Recipe):
        return str(choice)
    values = (f"{name} {float(value):.12g}" for name, value in named_parameters(choice).items())
    return f"{type(choice).__name__} ({', '.join(values)})"
