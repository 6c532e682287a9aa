"""How figures and lists are written for people."""

from mspi_jax.index.arguments import system_name
from mspi_jax.index.rules import Rules
from mspi_jax.results import Row, Table
from mspi_jax.views.view import Cell, Toned

MISSING = "-"
FLEET = (
    "Each prior's means over the fleet, among its single systems. Lower and further left is "
    "better. A limit holds for the means, and a single system can lie below it."
)

TRADEOFF = "False positives against misses. No rule based on the counts lies in the shaded area."


def probability(value: float | None, digits: int = 4) -> str:
    if value is None:
        return MISSING
    least = 10.0**-digits
    return "0" if value < 1e-9 else f"<{least:g}" if value < least / 2 else f"{value:.{digits}f}"


def percent(value: float) -> str:
    return (
        f"{100 * value:.1f}%" if value >= 5e-4 else f"{100 * value:.1g}%" if value > 1e-6 else "0%"
    )


def scientific(value: float | None) -> str:
    return MISSING if value is None else f"{value:.2e}" if value else "0"


def number(value: float | None) -> str:
    return MISSING if value is None else f"{value:.4g}"


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def toned(colour: str | None) -> Cell:
    return MISSING if colour is None else Toned(colour, colour)


def rules_in_force(rules: Rules) -> list[str]:
    return [f"Rules: {rules}. They are not checked against NEI 99-02."] if rules else []


def setting(row: Row, table: Table) -> str:
    """A row's prior for a headline, with its treatment if that makes a difference in `table`."""
    prior = "the warning" if row["prior"] == "warning" else f"the {row['prior']} prior"
    if row["treatment"] == "lumped":
        return f"{prior} and modes lumped"
    return prior + " and modes kept separate" * (len(table.groups("treatment")) > 1)


def which(row: Row, *columns: str) -> str:
    """A row's prior, with what else tells it from others: `cni (separate, EDG FTS)`."""
    details = [system_name(row), *(str(row[c]) for c in ("treatment", *columns) if c in row)]
    return f"{row['prior']} ({', '.join(filter(None, details))})"
