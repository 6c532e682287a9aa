"""Every prior family by name. It imports no JAX, so that `mspi --help` can read it."""

from collections.abc import Collection, Mapping
from math import inf
from typing import Any, NamedTuple


class ValidRange(NamedTuple):
    """The values that a parameter may take. They are always finite."""

    above: float = -inf
    least: float = -inf
    most: float = inf

    def hold(self, value: Any) -> Any:
        return (value > self.above) & (value >= self.least) & (value <= self.most) & (value < inf)


class Range(NamedTuple):
    """Where `calibrate` searches for a positive parameter, on a log scale.

    For a demand, the parameter times the baseline also stays under `ceiling`.
    """

    low: float
    high: float
    ceiling: float = inf


FINITE, POSITIVE, NOT_NEGATIVE = ValidRange(), ValidRange(above=0), ValidRange(least=0)


class Family(NamedTuple):
    """A family's registration."""

    build: str
    """`module:function`. It takes an `Anchor` and the parameters, and gives a `Prior`."""
    relative: tuple[tuple[str, ...], ...] = ()
    """The sets of parameters that lean on the mode's baseline."""
    fixed: tuple[tuple[str, ...], ...] = ()
    """The sets that ignore it."""
    defaults: Mapping[str, float] = {}
    bounds: Mapping[str, ValidRange] = {}
    """Of the parameters that are not simply positive."""
    search: Mapping[str, Range] = {}
    """The set of parameters that `calibrate` tunes, if it can tune this family."""
    kind: str | None = None
    """`demand` or `rate`, if the family serves only one."""
    uses_cni: bool = True
    """Whether a mode's alpha and beta have any effect on the prior."""
    on_arrays: bool = False
    """Whether `build` also takes NumPy arrays of many modes, so that it needs no kernel."""
    failure: str = "its parameters are too extreme to compute with"
    """Why a build that gave NaN did so."""

    def accepts(self, names: Collection[str]) -> bool:
        return {*self.defaults, *names} in map(set, self.relative + self.fixed)


FAMILIES = {
    "cni": Family(
        "mspi_jax.families.cni:build",
        relative=((), ("shape",)),
        search={"shape": Range(0.02, 20)},
        on_arrays=True,
    ),
    "jeffreys": Family(
        "mspi_jax.families.cni:build_jeffreys", fixed=((),), uses_cni=False, on_arrays=True
    ),
    "mixture": Family(
        "mspi_jax.families.mixture:build",
        relative=(("degraded_weight", "degraded_factor", "normal_shape", "degraded_shape"),),
        defaults={
            "degraded_weight": 0.01,
            "degraded_factor": 10,
            "normal_shape": 0.5,
            "degraded_shape": 1.5,
        },
        bounds={"degraded_weight": ValidRange(least=0, most=1)},
        search={
            "degraded_weight": Range(0.001, 0.3),
            "degraded_factor": Range(2, 50, ceiling=0.9),
            "normal_shape": Range(0.3, 10),
            "degraded_shape": Range(1, 10),
        },
        uses_cni=False,
        failure="the degraded mean, degraded_factor times the baseline, reaches 1; "
        "give a smaller degraded_factor in a prior file",
    ),
    "lognormal": Family(
        "mspi_jax.families.lognormal:build",
        relative=((), ("sigma",), ("error_factor",)),
        fixed=(("mu", "sigma"), ("mean", "error_factor")),
        bounds={"mu": FINITE, "error_factor": ValidRange(above=1)},
        search={"sigma": Range(0.2, 4)},
        failure="the lognormal fit has no root: no sigma gives both the mean and the 95th "
        "percentile asked for; give another sigma or error_factor in a prior file",
    ),
    "logcauchy": Family(
        "mspi_jax.families.logcauchy:build",
        relative=((), ("sigma",)),
        fixed=(("mu", "sigma"),),
        bounds={"mu": FINITE},
        search={"sigma": Range(0.02, 5)},
    ),
    "beta": Family(
        "mspi_jax.families.cni:build", fixed=(("alpha", "beta"),), kind="demand", on_arrays=True
    ),
    "gamma": Family(
        "mspi_jax.families.cni:build",
        fixed=(("alpha", "beta"),),
        bounds={"beta": NOT_NEGATIVE},
        kind="rate",
        on_arrays=True,
    ),
}


def named_families() -> list[str]:
    """Those that need no parameters, so that their name alone is a prior."""
    return [name for name, family in FAMILIES.items() if family.accepts(())]


def tunable_families() -> dict[str, str]:
    """The family for each name that `calibrate` takes."""
    return {name: name for name, family in FAMILIES.items() if family.search} | {"conjugate": "cni"}
