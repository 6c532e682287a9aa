"""The exceptions of the package, and the checks on numbers that raise them."""

import math
from dataclasses import dataclass
from numbers import Real


@dataclass(frozen=True)
class Origin:
    """Where a value was read. Rows count from 1, as in a spreadsheet."""

    file: str
    row: int | None = None


class MspiError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(MspiError, ValueError):
    """Input that cannot be used. `file`, `row` and `column` say where, if that is known."""

    def __init__(self, problem: str, origin: Origin | None = None, column: str | None = None):
        self.problem = problem
        self.file = origin.file if origin else None
        self.row = origin.row if origin else None
        self.column = column
        parts = (
            self.file,
            self.row and f"row {self.row}",
            origin and column and f"column {column}",
        )
        place = ", ".join(str(part) for part in parts if part)
        super().__init__(f"{place}: {problem}" if place else problem)


class PriorError(InputError):
    """A prior that does not exist for, or cannot be applied to, a mode."""


class LimitError(InputError):
    """Input beyond one of the stated limits."""


class ConvergenceError(MspiError, ArithmeticError):
    """A calculation that did not reach its accuracy or its target."""


class SetupError(MspiError, RuntimeError):
    """JAX is not set up for the job: no float64, an absent device or a lost worker."""


class InputWarning(UserWarning):
    """Input that was read under an assumption, or of which a part was left out."""


def check_number(
    name: str,
    value: object,
    *,
    positive: bool = False,
    whole: bool = False,
    below: float | None = None,
    origin: Origin | None = None,
) -> float:
    """Return `value` as a float if it is finite, not negative, and meets the given conditions."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} is {value!r}; give a number", origin, name)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        fix = "a finite number"
    elif number < 0 or (positive and number == 0):
        fix = "a number above 0" if positive else "0 or more"
    elif whole and not number.is_integer():
        fix = "a whole number"
    elif below is not None and number >= below:
        fix = f"a number below {below:g}"
    else:
        return number
    raise InputError(f"{name} is {number:.12g}; give {fix}", origin, name)
