"""Which of a mode's events are common causes, and how much each event then counts.

A common cause with probability p grows in proportion to its mode's probability Q, so it adds its
importance times p/Q. Counted in full, it would add tens or hundreds of times too much.
"""

import math
import re
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.pra.events import EventFigures, baseline_probability, refuse
from mspi_jax.files.tabular.choices import as_texts, option
from mspi_jax.files.tabular.columns import warn
from mspi_jax.index.system import Mode
from mspi_jax.results import listed

MUCH = 3.0
"""A common cause is less probable than a single failure, and more important, by this at least."""

_NO_GUESSES = "none"
_NAMED_AS_COMMON = re.compile(r"(?<![a-z])(c?cf|cmf|common|all|both)(?![a-z])", re.IGNORECASE)


class CommonCauses:
    """The common causes that the user named among a file's `events`, and guesses at the others."""

    def __init__(self, given: object, events: Collection[str], file: str):
        patterns = [each.strip() for each in as_texts(given)]
        self.guessing = all(each.casefold() != _NO_GUESSES for each in patterns)
        self.named: dict[str, set[str]] = {}
        """The events that each of the user's names stands for."""
        for pattern in (each for each in patterns if each.casefold() != _NO_GUESSES):
            self.named[pattern] = {e for e in events if e == pattern or fnmatchcase(e, pattern)}
            if not self.named[pattern]:
                problem = f"{option('--common-cause', pattern)} fits no event; check its spelling"
                raise InputError(problem, Origin(file))

    def among(
        self, mode: Mode, events: Mapping[str, EventFigures], *, by_probability: bool
    ) -> list[str]:
        """The mode's common causes. Each guess is a warning.

        With `by_probability`, an event needs no telling name if it is much less probable than
        another of the mode's.
        """
        plain = [name for name, event in events.items() if not event.member]
        named = [name for name in plain if any(name in each for each in self.named.values())]
        for name in named:
            if events[name].probability is None:
                problem = f"{name} is a common cause, which counts by its probability; give that"
                raise InputError(problem, events[name].origin, "probability")
        if not self.guessing:
            return named
        known = {n: e.probability for n, e in events.items() if e.probability is not None}
        if unknown := [name for name in plain if name not in known]:
            _check_unknown(mode, unknown, events)
        baseline, likeliest = baseline_probability(mode), max(known.values(), default=0.0)
        telling = {name for name in plain if name in named or _NAMED_AS_COMMON.search(name)}
        # If a common cause is there and no event comes near the baseline, the file or the mode
        # has left out the single failures.
        lacks_singles = bool(unknown or telling) and likeliest * MUCH**2 < baseline

        def is_common(name: str, probability: float) -> bool:
            if name in telling or lacks_singles:
                return probability * MUCH < max(baseline, likeliest)
            return by_probability and probability * MUCH < likeliest

        guessed = [n for n in plain if n not in named and n in known and is_common(n, known[n])]
        if guessed:
            warn(
                [
                    f"{mode.name}: {', '.join(guessed)} is counted as a common cause, being much "
                    "less probable than a single failure of the mode. Confirm that with "
                    f"{_naming(guessed)}, or give --common-cause none to stop all guessing"
                ]
            )
        return [name for name in plain if name in named or name in guessed]


def _check_unknown(mode: Mode, unknown: list[str], events: Mapping[str, EventFigures]) -> None:
    """An event with no probability can only count in full. Refuse it if that seems wrong."""
    some_known = len(unknown) < len(events)
    telling = [name for name in events if _NAMED_AS_COMMON.search(name)]
    least = min(event.birnbaum for event in events.values())
    for name in unknown:
        # A word that all the events share is more likely the system's name.
        if name in telling and len(telling) < len(events):
            sign = "is named like a common cause"
        elif some_known and events[name].birnbaum > MUCH * least:
            sign = "is as important as a common cause"
        else:
            continue
        raise InputError(
            f"{name} {sign}, which counts by its share of {mode.name}; give each event's "
            "probability, or --common-cause none if it is a single failure",
            events[name].origin,
            "probability",
        )
    warn(
        [
            f"{mode.name}: with no probability in {events[unknown[0]].origin.file}, "
            f"{listed(unknown)} must count in full, as a single failure does; a common cause needs "
            "its probability there"
        ]
    )


def _naming(events: Collection[str]) -> str:
    return " ".join(option("--common-cause", name) for name in events)


def mode_importance(
    mode: Mode, events: Mapping[str, EventFigures], common: Collection[str]
) -> float:
    """The sum of the events' importances, each times how fast it grows with the mode."""
    if not common:
        return math.fsum(event.birnbaum for event in events.values())
    shared = {name: events[name].probability or 0.0 for name in common}
    singles = [event for name, event in events.items() if name not in common]
    single = max((event.probability or 0.0 for event in singles), default=0.0)
    total = baseline_probability(mode)
    if single:
        # Some tools take the common causes out of a single failure's probability, and some do not.
        total = min(max(total, single), single + math.fsum(shared.values()))
    if total == 0 or max(shared.values()) > total:
        name = max(shared, key=shared.__getitem__)
        problem = f"the common cause {name} is no less probable than the mode, at {total:.3g}"
        refuse(mode, f"{problem}; check the baseline, the mission and --common-cause")
    terms = [events[name].birnbaum * probability / total for name, probability in shared.items()]
    terms += [e.birnbaum * (single / total if single and not e.member else 1.0) for e in singles]
    return math.fsum(terms)
