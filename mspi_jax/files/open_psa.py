"""Posteriors as Open-PSA model data, to stand beside a fault tree."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from mspi_jax.errors import ConvergenceError, InputError
from mspi_jax.families.link import Link
from mspi_jax.files.output import write_file
from mspi_jax.files.pra.events import event_names
from mspi_jax.files.tabular.columns import warn
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.fleet.marginal import matching
from mspi_jax.index.system import Mode, System
from mspi_jax.numerics.arrays import Scalar
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, printable

if TYPE_CHECKING:
    from mspi_jax.families.base import Prior
    from mspi_jax.index.applied import AppliedPriors

# An XML name with no dot or colon, whose hyphens stand singly and inside.
_VALID_NAME = re.compile(r"[^\W\d]\w*(-\w+)*")


class Assessed(Protocol):
    """What is needed here of an `Assessment`."""

    @property
    def rows(self) -> tuple[Row, ...]: ...
    @property
    def systems(self) -> tuple[System, ...]: ...
    @property
    def _applied(self) -> "AppliedPriors": ...


class _Definition(NamedTuple):
    """A mode's probability over its mission, and in words where that comes from."""

    system: System
    mode: Mode
    expression: Element
    source: str


def write_open_psa(assessment: Assessed, path: FilePath, *, force: bool = False) -> None:
    """Write an `assessment` under one prior and one treatment to `path`, as Open-PSA model data.

    Each mode gets a parameter, `NAME-probability`, and its events are defined by that. A file
    that exists is replaced only with `force`. Whatever is not a posterior is an `InputWarning`.
    """
    require_float64()
    definitions = list(_definitions(assessment))
    root = Element("opsa-mef")
    data = SubElement(root, "model-data")
    names = _own_names(definitions, prefixed=len(assessment.systems) > 1)
    for (system, mode, expression, source), name in zip(definitions, names, strict=True):
        title, parameter = _title(system, mode), f"{name}-probability"
        _define(data, "parameter", parameter, f"{title}: {source}", expression)
        for event in event_names(mode) or [name]:
            if event not in mode.common_cause:
                _define(data, "basic-event", event, title, Element("parameter", name=parameter))
        if mode.common_cause:
            _note(
                f"{title}: the file leaves {', '.join(mode.common_cause)} undefined, for a "
                f'common-cause group to derive from <parameter name="{parameter}"/>'
            )
    indent(root)
    write_file(path, tostring(root, "utf-8", xml_declaration=True) + b"\n", force=force)


def _definitions(assessment: Assessed) -> Iterator[_Definition]:
    systems = assessment.systems
    treatment = _only_one("treatment", [row["treatment"] for row in assessment.rows])
    _only_one("prior", [each.name for each in assessment._applied.sets])
    [priors] = assessment._applied.priors
    table = priors.mode_table
    counts = {
        host: sum(table.modes[row].observed or 0.0 for row in members)
        for number in range(len(systems))
        for host, members in table.terms(number, treatment).items()
    }
    seen = np.array(list(counts), int), np.array(list(counts.values()))
    moments = zip(priors.means(*seen), priors.evaluate(_variance, *seen), strict=True)
    posteriors = dict(zip(counts, moments, strict=True))
    rows = iter(range(len(table.modes)))
    for system, mode in [(each, mode) for each in systems for mode in each.modes]:
        if mode.kind == "unavailability":
            share = (mode.observed or 0.0) / mode.exposure
            yield _Definition(system, mode, _float(share), "the observed unavailability")
            continue
        if (row := next(rows)) not in posteriors:
            theta, source = (
                _float(mode.baseline),
                f"its baseline, being lumped into {mode.lump_into}",
            )
            _note(f"{mode.name} has no posterior, and is written at {source}")
        else:
            theta = _deviate(mode, *posteriors[row])
            source = f"the posterior's mean and variance under the prior {priors.priors.name}"
            if priors.priors.zero_floor and counts[row] == 0:
                _note(f"{mode.name} is written at its posterior, which the zero floor ignores")
        yield _Definition(system, mode, _over_mission(mode, theta), source)


def _only_one(what: str, names: Sequence[str]) -> str:
    first, *others = dict.fromkeys(names)
    if others:
        raise InputError(
            f"an Open-PSA file holds the posteriors of one {what}; choose one of "
            f"{', '.join([first, *others])} (--{what})"
        )
    return first


def _variance(prior: "Prior", failures: Scalar, exposure: Scalar) -> Scalar:
    return prior.moments(failures, exposure).variance


def _deviate(mode: Mode, mean: float, variance: float) -> Element:
    """The beta or gamma with this mean and variance: for a conjugate prior, the posterior."""
    if mode.kind == "rate" and (expected := mean * (mode.mission or 0.0)) > 1:
        _note(f"{mode.name} expects {expected:.3g} failures in a mission, and is written as 1")
    with np.errstate(all="ignore"):
        link = Link("demand" if mode.kind == "demand" else "rate")
        alpha, beta = matching(np.float64(mean), np.float64(variance), link)
    # Below a mean of about 1e-154 the variance underflows, and the two are lost with it.
    if not all(sys.float_info.min <= each < math.inf for each in (variance, alpha, beta)):
        _note(f"{mode.name} is written as its mean alone, since no deviate can hold its variance")
        return _float(mean)
    if mode.kind == "demand":
        return _apply("beta-deviate", alpha, beta)
    return _apply("gamma-deviate", alpha, 1 / beta)  # Open-PSA takes a scale


def _over_mission(mode: Mode, theta: Element) -> Element:
    """The index's own formulas. SCRAM refuses a deviate unless it can see that 1 bounds it."""
    mission = mode.mission or 1.0
    if mode.kind == "rate":
        return _apply("min", 1, _apply("mul", mission, theta))
    once = _apply("min", 1, theta)
    return (
        once if mission == 1 else _apply("sub", 1, _apply("pow", _apply("sub", 1, once), mission))
    )


def _own_names(definitions: Sequence[_Definition], *, prefixed: bool) -> list[str]:
    """A valid name for each mode, unlike the others' and unlike any other mode's events."""
    owners: dict[str, Mode] = {}
    for mode in (each.mode for each in definitions):
        for event in event_names(mode):
            if not _VALID_NAME.fullmatch(event):
                problem = (
                    f"Open-PSA cannot define an event named {event!r}; a name starts with a "
                    "letter, and holds letters, digits, underscores and single hyphens"
                )
                raise InputError(problem, mode.origin, "event")
            if (other := owners.setdefault(event, mode)) is not mode:
                problem = f"{event} is an event of {other.name} too; it can be defined only once"
                advice = ", so choose one system (--system NAME, --unit NAME)" * prefixed
                raise InputError(problem + advice, mode.origin, "event")
    names: dict[str, None] = {}
    for system, mode, *_ in definitions:
        name = stem = _valid_name(_title(system, mode) if prefixed else mode.name)
        copy = 1
        while name in names or (name in owners and not event_names(mode)):
            name = f"{stem}-{(copy := copy + 1)}"
        names[name] = None
    return list(names)


def _title(system: System, mode: Mode) -> str:
    unit = f"unit {system.unit}" if system.unit else ""
    return " ".join(filter(None, (unit, system.name, mode.name)))


def _valid_name(title: str) -> str:
    unaccented = (c for c in unicodedata.normalize("NFKD", title) if not unicodedata.combining(c))
    words = re.findall(r"\w+", "".join(unaccented), re.ASCII)
    return "-".join(words if words and not words[0][0].isdigit() else ["mode", *words])


def _define(data: Element, what: str, name: str, label: str, expression: Element) -> None:
    element = SubElement(data, f"define-{what}", name=name)
    SubElement(element, "label").text = printable(label)
    element.append(expression)


def _apply(operation: str, *arguments: Element | float) -> Element:
    element = Element(operation)
    element.extend([each if isinstance(each, Element) else _float(each) for each in arguments])
    return element


def _float(value: float) -> Element:
    if not math.isfinite(value):
        raise ConvergenceError("a posterior has no finite mean to write; choose another prior")
    return Element("float", value=f"{value:.13g}")


def _note(text: str) -> None:
    warn([f"Open-PSA: {text}"])
