"""Lay a result out as one HTML page, which loads nothing and runs no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from mspi_jax.results import Result, printable
from mspi_jax.views.record import facts, prior_grids, system_grids, systems_of
from mspi_jax.views.view import Picture, View


def render(
    result: Result,
    view: View,
    pictures: Iterable[Picture],
    notes: Sequence[str],
    command: str,
    paths: Sequence[str],
) -> str:
    """`command` made the result from the files at `paths`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mspi_jax.views", ""),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    worst = "" if view.overview else _worst_only(result)
    template = "plant.html.jinja" if view.overview else "page.html.jinja"
    return environment.get_template(template).render(
        view=view,
        notes=notes,
        pictures=[
            {
                "source": _data_uri(each.figure),
                "caption": each.caption + worst * (not each.whole_fleet),
                "section": each.section,
            }
            for each in pictures
        ],
        facts=facts(result, command, paths),
        inputs=system_grids(result) + prior_grids(result),
        rules=str(rules) if (rules := getattr(result, "rules", None)) else "",
        about_index=bool(systems_of(result)),
    )


def _worst_only(result: Result) -> str:
    """What a caption must add if its figure shows one system of several."""
    if len(systems_of(result)) < 2:
        return ""
    if "colour" in result.columns:
        return " Only the system with the worst colour and index is drawn."
    alarms = any(row.get("scenario") == "baseline" for row in result)
    return f" Only the system with the most {'false alarms' if alarms else 'misses'} is drawn."


def _data_uri(figure: Figure) -> str:
    image = io.BytesIO()
    with rc_context({"svg.hashsalt": "mspi-jax"}), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box; the tables still spell the name.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
