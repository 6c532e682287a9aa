"""A plant's index through time: the first screen, the whole answer and the report."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from mspi_jax.analyses.track import Tracking
from mspi_jax.index.arguments import system_name
from mspi_jax.results import Table
from mspi_jax.views import grades, ranges, track_grids, track_words, true_index
from mspi_jax.views.overview import overview, remarks
from mspi_jax.views.view import Picture, Section, Toned, View, fitted
from mspi_jax.views.words import rules_in_force

_MOST_DRAWN = 100


def view(result: Tracking) -> View:
    systems = track_words.each_system(result)
    sections = [_section(own, alone=len(systems) == 1) for own in systems]
    grids = [grid for section in sections for grid in section.grids]
    if len(systems) > 1:
        grids.insert(0, track_grids.status(result))
    answer = [
        *track_words.headline(result, most=5),
        *(track_words.story(result) if len(systems) == 1 else ()),
        *_doubts(result, most=3),
        *rules_in_force(result.rules),
        *_remarks(result),
    ]
    brief = track_words.respelled(result, grades.short)
    # The manager's page speaks of each system's first treatment and prior alone.
    brief = replace(brief, alternatives=track_words.leading(brief, brief.alternatives))
    page = overview(
        result, systems, list(track_words.headline(brief, most=1 if _has_long_names(brief) else 4))
    )
    return View(_title(result), answer, grids, overview=page, sections=sections)


def first_screen(result: Tracking) -> View:
    result = track_words.respelled(result, grades.short)
    now, single = track_words.now(result), len(result.systems) == 1
    changes = track_words.leading(result, result.changes)
    # For one system, the story tells of its last change.
    untold = Table(changes.rows[:-1]) if single else changes
    answer = [
        *track_words.headline(result, most=1 if _has_long_names(result) else 3),
        *(track_words.story(result) if single else ()),
        *_doubts(result, most=1),
        *track_words.revised_colours(untold, result, most=1),
        *grades.rule_changes(now, most=1, when=" in the last period"),
        *grades.disagreements(now, briefly=True),
        *grades.conflicts(result.modes, most=1),
    ]
    if single:
        grids = [track_grids.next_periods(result)] if result.outlook else []
        grids.append(track_grids.latest_periods(result))
        more = "every table" + ", --ahead Q for the outlook" * (not result.outlook)
    else:
        grids, more = [track_grids.status(result)], "every table, --system NAME for one system"
    more = f"Add --full for {more}, or --report FILE.html for a page."
    return fitted(_title(result), answer, grids, more)


def pictures(result: Tracking) -> Iterator[Picture]:
    """A figure for each system. One system alone has one for each treatment."""
    from mspi_jax import figures

    systems = track_words.each_system(result)
    for own in systems[:_MOST_DRAWN]:
        caption = (
            "The index over the colour bands. The shading is the true index's 90% interval under "
            "the first prior, with no rules. Below it, each failure with its time in the window"
        )
        trains = any(mode.kind == "unavailability" for mode in own.systems[0].modes)
        caption += ", and each train's hours out of service." if trains else "."
        caption += " On the right, the chance of a colour other than green." * bool(own.outlook)
        status = own.status.rows[0]
        treatments = [each for (each,) in own.groups("treatment")]
        for treatment in treatments if len(systems) == 1 else [status["treatment"]]:
            yield Picture(figures.index_history(own, treatment=treatment), caption, _name(own))


def cautions(result: Tracking) -> list[str]:
    """What a reader of the bare tables must know of the colours in them."""
    now = track_words.now(result)
    return [*grades.alternatives(result.alternatives, now, result.rules), *_remarks(result)]


def _remarks(result: Tracking) -> list[str]:
    """Where a revision or a rule moved a colour, and where now priors and counts disagree."""
    latest_first = sorted(result, key=lambda row: row["period"], reverse=True)
    return [
        *track_words.revised_colours(result.changes, result, most=3),
        *grades.rule_changes(Table(tuple(latest_first)), most=2),
        *grades.disagreements(track_words.now(result)),
        *grades.conflicts(result.modes),
    ]


def _doubts(result: Tracking, most: int) -> list[str]:
    """How far the present colours can be trusted: in truth, and with a wrong prior."""
    now, around = track_words.now(result), result._around
    latest = partial(result._true_index, last=1)
    return [
        *true_index.worse_in_truth(now, result.systems, latest, most),
        *ranges.sentences(now, around, most),
    ]


def _section(system: Tracking, *, alone: bool) -> Section:
    colour = system.status.rows[0]["colour"]
    story = [*(() if alone else track_words.headline(system, most=1)), *track_words.story(system)]
    answer = [" ".join(story), *remarks(system), *_doubts(system, most=3)]
    if alone:
        answer += _remarks(system)
    else:
        changes, now = track_words.leading(system, system.changes), track_words.now(system)
        earlier = Table(changes.rows[:-1])
        answer += track_words.revised_colours(earlier, track_words.leading(system, now), most=2)
        answer += grades.rule_changes(now, most=1, when=" in the last period")
        answer += [*grades.disagreements(now), *grades.conflicts(system.modes)]
    grids = list(track_grids.system_grids(system))
    if around := system._around:
        grids.append(ranges.grid(track_words.now(system), around, system.rules))
    grids.append(true_index.warning_grid(Table(system.warning.rows[-system.window :])))
    return Section(_name(system), Toned(colour, colour), list(dict.fromkeys(answer)), grids)


def _name(system: Tracking) -> str:
    return system_name(system.status.rows[0]) or "The system"


def _has_long_names(result: Tracking) -> bool:
    return any(len(system_name(row)) > 16 for row in result.status)


def _title(result: Tracking) -> str:
    return f"The index on a rolling window of {result.settings['window']}"
