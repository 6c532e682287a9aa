"""A system and its failure modes, checked as they are built."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal, NoReturn, get_args

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin, check_number

Kind = Literal["demand", "rate", "unavailability"]
RESERVED_NAMES = ("baseline", "all")
_MEAN_MISMATCH = 0.05


@dataclass(frozen=True)
class Mode:
    """One failure mode: a row of a system table, whose `mode` column is `name` here.

    `kind` is demand, rate or unavailability, and `baseline` its probability, rate or fraction.
    `exposure` is the demands or hours of the window, `mission` those of one mission, and `birnbaum`
    the importance. `alpha` and `beta` give the CNI prior, `lump_into` names a host, and `observed`
    is the failures or hours unavailable. `component` is the backstop's group, and `event` lists
    the PRA's basic events. A reader sets `common_cause`, those events that a common-cause group
    defines, and `origin`, the place in the file. For a revised PRA it also sets `effective`, the
    day from which this row holds, and `earlier`, the rows that it replaced, oldest first.
    """

    name: str
    kind: Kind
    baseline: float
    exposure: float
    birnbaum: float
    mission: float | None = None
    alpha: float | None = None
    beta: float | None = None
    lump_into: str | None = None
    observed: float | None = None
    component: str | None = field(default=None, kw_only=True)
    event: str | None = field(default=None, kw_only=True)
    common_cause: tuple[str, ...] = field(default=(), compare=False, repr=False, kw_only=True)
    origin: Origin | None = field(default=None, compare=False, repr=False, kw_only=True)
    effective: date | None = field(default=None, compare=False, repr=False, kw_only=True)
    earlier: tuple["Mode", ...] = field(default=(), compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_words()
        self._check_numbers()
        self._check_prior()
        self._check_observed()

    def _refuse(self, column: str, problem: str, error: type[InputError] = InputError) -> NoReturn:
        raise error(problem if self.origin else f"{self.name}: {problem}", self.origin, column)

    def _number(self, column: str, **conditions: bool) -> float:
        try:
            number = check_number(column, getattr(self, column), **conditions)  # type: ignore[arg-type]
        except InputError as error:
            self._refuse(column, error.problem)
        object.__setattr__(self, column, number)
        return number

    def _check_words(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            self._refuse("mode", "the mode has no name; give it one")
        if self.name.strip().casefold() in RESERVED_NAMES:
            self._refuse("mode", f"{self.name!r} is the name of a scenario; rename the mode")
        if self.kind not in get_args(Kind):
            self._refuse("kind", f"kind is {self.kind!r}; give demand, rate or unavailability")

    def _check_numbers(self) -> None:
        counted = self.kind != "unavailability"
        self._number("baseline", positive=counted)
        self._number("exposure", positive=not counted)
        self._number("birnbaum")
        if self.kind != "rate" and self.baseline >= 1:
            self._refuse("baseline", f"baseline is {self.baseline:g}; give a probability, below 1")
        if self.exposure > limits.EXPOSURE:
            problem = f"exposure is past the limit of {limits.EXPOSURE:g}; check its unit"
            self._refuse("exposure", problem, LimitError)
        if counted and self.baseline * self.exposure > limits.FAILURES:
            problem = (
                f"baseline times exposure gives {self.baseline * self.exposure:.3g} expected "
                f"failures, past the limit of {limits.FAILURES:,}; check their units"
            )
            self._refuse("exposure", problem, LimitError)
        if self.mission is None and self.kind == "rate":
            self._refuse("mission", "a rate needs a mission time; give it in the exposure's unit")
        if self.mission is None and counted:
            object.__setattr__(self, "mission", 1.0)
        if self.mission is not None:
            self._number("mission", positive=counted)

    def _check_prior(self) -> None:
        if self.kind == "unavailability":
            for column in ("alpha", "beta", "lump_into"):
                if getattr(self, column) is not None:
                    self._refuse(column, f"unavailability takes no {column}; leave it empty")
        if self.alpha is None and self.beta is None:
            return
        if self.alpha is None or self.beta is None:
            missing = "alpha" if self.alpha is None else "beta"
            self._refuse(missing, f"{missing} is missing; give both alpha and beta, or neither")
        alpha, beta = self._number("alpha", positive=True), self._number("beta", positive=True)
        if problem := contradiction(self.kind, self.baseline, alpha, beta):
            self._refuse("alpha", problem)

    def _check_observed(self) -> None:
        if self.observed is None:
            return
        counted = self.kind != "unavailability"
        observed = self._number("observed", whole=counted)
        if problem := excess(self.kind, observed, self.exposure):
            self._refuse("observed", problem)
        if counted and observed > limits.FAILURES:
            problem = f"{observed:g} failures are past the limit of {limits.FAILURES:,}"
            self._refuse("observed", problem, LimitError)


def excess(kind: str, observed: float, exposure: float) -> str | None:
    """Why so much cannot have been observed in this exposure, if it cannot."""
    if observed <= exposure or (kind == "rate" and exposure > 0):
        return None
    what = "hours unavailable" if kind == "unavailability" else "failures"
    return f"{observed:g} {what} exceed the exposure of {exposure:g}; correct one"


def contradiction(kind: str, baseline: float, alpha: float, beta: float) -> str | None:
    """Why a CNI prior's shapes do not fit its baseline, if they do not."""
    mean = alpha / (alpha + beta if kind == "demand" else beta)
    if abs(mean / baseline - 1) <= _MEAN_MISMATCH:
        return None
    return (
        f"alpha and beta have mean {mean:.4g}, more than {_MEAN_MISMATCH:.0%} from the "
        f"baseline {baseline:.4g}; correct them, or leave both out to derive them"
    )


def full_name(unit: str | None, name: str | None) -> str:
    """A system as people speak of it: `Unit 1 EAC`, whether its unit is written `1` or `Unit 1`."""
    if unit and (unit.isdigit() or len(unit) == 1):
        unit = f"Unit {unit}"
    return " ".join(filter(None, (unit, name)))


@dataclass(frozen=True)
class System:
    """The `modes` that share one index. `name` is the table's `system` column, if it has one.

    `unit` is the reactor. Systems of one name in two units are two systems.
    """

    modes: Sequence[Mode]
    name: str = ""
    unit: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", tuple(self.modes))
        if not self.modes:
            raise InputError("a system needs at least one mode")
        if len(self.modes) > limits.MODES:
            problem = f"a system is limited to {limits.MODES:,} modes; split it by `system`"
            raise LimitError(problem, self.modes[limits.MODES].origin)
        seen: set[str] = set()
        for mode in self.modes:
            if mode.name.casefold() in seen:
                problem = f"mode {mode.name!r} appears twice; rename or remove one"
                raise InputError(problem, mode.origin, "mode")
            seen.add(mode.name.casefold())
        for mode in self.modes:
            self._check_host(mode)

    def _check_host(self, mode: Mode) -> None:
        if mode.lump_into is None:
            return
        host = next((other for other in self.modes if other.name == mode.lump_into), None)
        if host is None:
            problem = "is not a mode of this system; name one of its rate modes"
        elif host.kind != "rate":
            problem = f"is of kind {host.kind}; name a rate mode"
        elif host.lump_into is not None:
            problem = "is itself lumped; name a rate mode that keeps its own term"
        else:
            return
        raise InputError(f"the host {mode.lump_into!r} {problem}", mode.origin, "lump_into")

    def mode(self, name: str) -> Mode:
        """The mode of this `name`, in any letter case."""
        for mode in self.modes:
            if mode.name.casefold() == name.casefold():
                return mode
        known = ", ".join(mode.name for mode in self.modes)
        raise InputError(f"no mode is named {name!r}; there are {known}")

    def with_mode(self, name: str, /, **changes: Any) -> "System":
        """A copy in which the mode of this `name` has these `changes`, such as `exposure=105`."""
        old = self.mode(name)
        new = replace(old, origin=None, **changes)
        return replace(self, modes=[new if mode is old else mode for mode in self.modes])
