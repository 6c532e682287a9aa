"""The regulator's rules: a cap on one failure's worth, rounding, and a backstop on failure counts.

They are NEI 99-02's as we know them, and are not checked against its text.
"""

import math
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context, Decimal

from mspi_jax.errors import InputError, check_number
from mspi_jax.index.colours import Thresholds, cut_points

REGULATOR_CAP, REGULATOR_DIGITS = 5e-7, 2
_MOST_DIGITS = 10


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Which of the regulator's rules apply. They are not checked against NEI 99-02.

    In the order in which they act:

    - `risk_cap`: unless the index is above the yellow threshold, the failure that is worth most
      counts for no more than this.
    - `digits`: the index is rounded to this many significant digits, a half upward.
    - `backstop`: a component that expects F failures at baseline, and has more than
      `backstop_slope` times F plus `backstop_offset`, makes the system at least white.
    """

    risk_cap: float | None = None
    digits: int | None = None
    backstop: bool = False
    backstop_slope: float = 4.65
    backstop_offset: float = 4.2

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        if self.risk_cap is not None:
            store("risk_cap", check_number("the risk cap", self.risk_cap, positive=True))
        if self.digits is not None:
            limit = _MOST_DIGITS + 1
            digits = check_number("digits", self.digits, positive=True, whole=True, below=limit)
            store("digits", int(digits))
        if self.backstop not in (True, False):
            raise InputError(f"backstop is {self.backstop!r}; give True or False")
        for name in ("backstop_slope", "backstop_offset"):
            store(name, check_number(name, getattr(self, name)))

    @staticmethod
    def regulator() -> "Rules":
        """All three rules, with a cap of 5e-7 and two digits."""
        return Rules(risk_cap=REGULATOR_CAP, digits=REGULATOR_DIGITS, backstop=True)

    def __bool__(self) -> bool:
        return self.risk_cap is not None or self.digits is not None or bool(self.backstop)

    def __str__(self) -> str:
        parts = []
        if self.risk_cap is not None:
            parts.append(f"risk cap {self.risk_cap:.12g}")
        if self.digits is not None:
            parts.append(f"rounding to {self.digits} significant digit{'s' * (self.digits > 1)}")
        if self.backstop:
            parts.append(f"backstop at {self.backstop_slope:.12g} F + {self.backstop_offset:.12g}")
        return ", ".join(parts) or "none"


NO_RULES = Rules()


def is_additive(rules: Rules) -> bool:
    """Whether the colour follows from a sum of one term for each count."""
    return rules.risk_cap is None and not rules.backstop


def check_rules(rules: Rules) -> Rules:
    if not isinstance(rules, Rules):
        raise InputError(f"rules is {rules!r}; give a Rules, such as Rules.regulator()")
    return rules


def rounded(index: float, digits: int | None) -> float:
    """The index rounded to `digits` significant digits. A half goes away from 0."""
    # The factor lifts a half that the sum's own rounding left just short.
    return index if digits is None else float(f"{index * (1 + 1e-12):.{digits - 1}e}")


def rounded_cuts(
    thresholds: Thresholds, digits: int | None, factor: float = 1.0
) -> tuple[float, ...]:
    """The cuts of the unrounded index that give the colours of the rounded one, times `factor`.

    With two digits 1e-6 becomes 1.05e-6. So rounding only moves the cuts, and suits every engine.
    """
    if digits is None:
        return cut_points(thresholds, factor)
    truncating, cuts = Context(digits, ROUND_FLOOR), []
    for cut in cut_points(thresholds):
        # The highest rounded index that keeps the colour. The cut is halfway to the next one.
        last = truncating.plus(Decimal(cut))
        cuts.append(float(last + truncating.next_plus(last)) / 2 * factor / (1 + 1e-12))
    return tuple(cuts)


def backstop_limit(rules: Rules, expected: float) -> int:
    """The most failures that a component may have, given those `expected` at baseline."""
    return math.floor((rules.backstop_slope * expected + rules.backstop_offset) * (1 + 1e-12))
