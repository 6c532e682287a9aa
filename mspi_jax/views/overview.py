"""The page for a plant's manager: every system's colour and trend, what changed, what to watch.

It must print on one sheet, so names are short and each part takes only the room that is left.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from enum import IntEnum, auto
from itertools import accumulate

from mspi_jax.analyses.track import Tracking
from mspi_jax.index.colours import COLOURS, Thresholds
from mspi_jax.plant.review import nearest_modes
from mspi_jax.results import Row, Table, listed
from mspi_jax.views import grades, track_words
from mspi_jax.views.track_words import leading, when
from mspi_jax.views.view import Bar, Overview, Standing, Toned

# The sheet, less its headings and its key, in lines of text. A system's row is higher than a line.
_SHEET_LINES, _LINE_CHARACTERS, _ROW_LINES = 41, 88, 1.45
_LIST_LINES, _OTHERS_LINES = 6, 4  # The least for each list, and the most for systems with no row.
_TREND_PERIODS, _RECENT_PERIODS = 12, 4
_WEEK = 168  # A margin of fewer hours could go in one long repair.
_LOWEST_BAR, _THRESHOLD_HEIGHT = 0.1, 0.5


class _Rank(IntEnum):
    """What a remark is about. Within each list, the earlier ranks are said first."""

    NEW_COLOUR = auto()
    NEW_FAILURE = auto()
    NEW_REVISION = auto()
    EARLIER_COLOUR = auto()
    WORSENS = auto()
    CLOSE_NOW = auto()
    CLOSE_AHEAD = auto()
    IMPROVES = auto()
    DEPENDS_ON_PRIOR = auto()
    FAILURE_LEAVES = auto()


def overview(result: Tracking, systems: Sequence[Tracking], answer: Sequence[str]) -> Overview:
    """`systems` has the result of each, the worst first. The page opens with the `answer`."""
    noun, room = result._histories[0].scale.noun, _SHEET_LINES - _lines(answer)
    rows = len(systems)
    if rows * _ROW_LINES > room - 2 * _LIST_LINES:
        rows = max(int((room - 2 * _LIST_LINES - _OTHERS_LINES) / _ROW_LINES), 1)
    others = _others(Table(result.status.rows[rows:]))
    room -= math.ceil(rows * _ROW_LINES) + _lines([others])
    changes = [each for own in systems for each in _changes(own)]
    changes.sort(key=lambda remark: remark[0])
    watched = [each for own in systems for each in _watched(own)]
    if unsure := listed(map(_name, filter(_depends_on_prior, systems)), 4):
        watched.append(
            (_Rank.DEPENDS_ON_PRIOR, f"Another prior gives another colour for {unsure}.")
        )
    watched.sort(key=lambda remark: remark[0])
    if all(row["previous_colour"] is None for row in result.status):
        changes.insert(0, (_Rank.NEW_COLOUR, f"There is no earlier {noun} to compare with."))
    elif not any(row["cause"] for row in result.status):
        changes.insert(0, (_Rank.NEW_COLOUR, f"No colour changed in the last {noun}."))
    changed = _first(changes, room // 2)
    periods = listed(when(row["period"]) for row in result.status)
    return Overview(
        title=f"Mitigating systems in {periods}",
        answer=answer,
        period=noun,
        standings=[_standing(own) for own in systems[:rows]],
        others=others,
        changed=changed,
        watched=_first(watched, room - _lines(changed))
        or ["No margin is as small as one failure, or a week out of service."],
        key=f"The index is the rise in core damage frequency per year, over a rolling window of "
        f"{result.settings['window']}. Thresholds: {result.thresholds}. The bars are the last "
        f"{noun}s, up to {_TREND_PERIODS}, and the dotted line is the white threshold. A margin is "
        "what would take the system to its next colour.",
    )


def _lines(texts: Sequence[str]) -> int:
    return sum(len(textwrap.wrap(text, _LINE_CHARACTERS)) for text in texts)


def _others(status: Table) -> str:
    """The colours of the systems that have no row, with as many names as fit."""
    sentences, colours = [], status.groups("colour")
    for (colour,), rows in colours.items():
        names = [grades.short_system_name(row) for row in rows]
        room = _OTHERS_LINES * _LINE_CHARACTERS // len(colours) - len("Also yellow: and 99 more.")
        sentences.append(f"Also {colour}: {listed(names, room // (max(map(len, names)) + 2))}.")
    return " ".join(sentences)


def _first(ranked: Sequence[tuple[_Rank, str]], lines: int) -> list[str]:
    """The first texts that fit in so many lines."""
    texts = [text for _, text in ranked]
    if _lines(texts) <= lines or len(texts) == 1:
        return texts
    shown = max(sum(end < lines for end in accumulate(_lines([text]) for text in texts)), 1)
    return [*texts[:shown], f"And {len(texts) - shown:,} more, told under each system."]


def remarks(system: Tracking) -> list[str]:
    """What the overview could say of one system, less what the system's own story tells."""
    told = _Rank.WORSENS, _Rank.IMPROVES, _Rank.FAILURE_LEAVES
    found = (*_changes(system), *_watched(system))
    return [text for rank, text in found if rank not in told]


def _name(system: Tracking) -> str:
    return grades.short_system_name(system.status.rows[0]) or "The system"


def _standing(system: Tracking) -> Standing:
    status, series = system.status.rows[0], leading(system, system).rows[-_TREND_PERIODS:]
    ways = []
    if status["margin_in"] == "failures":
        ways.append(grades.margin_text(status["margin"], grades.short(status["nearest"])))
    if train := status["nearest_train"]:
        ways.append(grades.margin_text(status["hours_margin"], grades.short(train), hours=True))
    return Standing(
        name=_name(system),
        colour=Toned(status["colour"], status["colour"]),
        value=grades.index_text(status["index"], system.rules),
        change=_change(status),
        trend=[Bar(row["colour"], _height(row["index"], system.thresholds)) for row in series],
        margins=ways,
    )


def _change(status: Row) -> str:
    if status["change"] is None:
        return "-"
    if status["previous_colour"] != status["colour"]:
        return f"was {status['previous_colour']}"
    way = "up" if status["change"] > 0 else "down"
    return f"{way} {abs(status['change']):.1e}" if status["change"] else "no change"


def _height(index: float, thresholds: Thresholds) -> float:
    """From 0 to 1: linear up to the white threshold, and logarithmic from there to the yellow."""
    if index <= thresholds.white:
        share = max(index, 0) / thresholds.white
        return _LOWEST_BAR + share * (_THRESHOLD_HEIGHT - _LOWEST_BAR)
    share = math.log(index / thresholds.white, thresholds.yellow / thresholds.white)
    return _THRESHOLD_HEIGHT + min(share, 1) * (1 - _THRESHOLD_HEIGHT)


def _changes(system: Tracking) -> Iterator[tuple[_Rank, str]]:
    """What happened to one system lately."""
    [history], name, status = system._histories, _name(system), system.status.rows[0]
    ages = {history.label(history.now - age): age for age in range(_RECENT_PERIODS)}
    for row in reversed(leading(system, system.changes).rows):
        if (age := ages.get(row["period"])) is not None:
            short = row | {"modes": row["modes"] and grades.short(row["modes"])}
            yield (
                (_Rank.EARLIER_COLOUR if age else _Rank.NEW_COLOUR),
                track_words.change_text(short, name),
            )
    period, cause = when(status["period"]), status["cause"] or ""
    if (failed := system.failures.where(period=status["period"])) and "new failure" not in cause:
        count = sum(row["observed"] for row in failed)
        modes = listed((grades.short(row["mode"]) for row in failed), 2)
        yield (
            _Rank.NEW_FAILURE,
            f"{name} had {count:,} failure{'s' * (count > 1)} in {period} ({modes}).",
        )
    revision = history.revision(history.now)
    if revision.first == history.now > 0 and "revision" not in cause:
        yield (
            _Rank.NEW_REVISION,
            f"{name} is graded with the PRA revision of {revision.effective} from {period}.",
        )


def _watched(system: Tracking) -> Iterator[tuple[_Rank, str]]:
    """What could soon change one system's colour."""
    name, status = _name(system), system.status.rows[0]
    ahead = leading(system, system.margins).groups("ahead").values()
    if coming := track_words.coming_change(system):
        improves = COLOURS.index(coming["colour"]) < COLOURS.index(status["colour"])
        text = f"{name} will be {coming['colour']} in {when(coming['period'])}"
        text += f", {track_words.supposing(system).lower()}."
        then = leading(system, system.margins).where(ahead=coming["ahead"])
        if improves and (ways := _close_margins(then)):
            text += f" It would then be {coming['next_colour']} with {ways}."
        yield (_Rank.IMPROVES if improves else _Rank.WORSENS), text
    alike = (modes for modes in ahead if modes.rows[0]["colour"] == status["colour"])
    for modes in (leading(system, system.modes), *alike):
        if ways := _close_margins(modes):
            period = f" in {when(modes.rows[0]['period'])}" * ("ahead" in modes.columns)
            yield (
                _Rank.CLOSE_AHEAD if period else _Rank.CLOSE_NOW,
                f"{name} would turn {status['next_colour']}{period} with {ways}.",
            )
            break
    leaving = [grades.short(row["mode"]) for row in system.failures if row["leaves_in"] == 1]
    if leaving and not system.margins:
        period = when(system._histories[0].label(system._histories[0].now + 1))
        yield (
            _Rank.FAILURE_LEAVES,
            f"{name} has a failure of {listed(leaving, 2)} leaving its window in {period}.",
        )


def _depends_on_prior(system: Tracking) -> bool:
    own = track_words.now(system).where(treatment=system.status.rows[0]["treatment"])
    return len(own.groups("colour")) > 1


def _close_margins(modes: Table) -> str:
    """The nearest failure and the nearest hours of one window, as far as they are close."""
    failing, train = nearest_modes(modes.rows)
    return ", or ".join(
        grades.margin_text(row["margin"], grades.short(row["mode"]), hours=row is train)
        for row, most in ((failing, 1), (train, _WEEK))
        if row and row["margin"] <= most
    )
