"""What a forecast had to assume, and what it leaves out."""

from collections.abc import Iterator, Sequence

from mspi_jax.growth.checks import Checks, retired
from mspi_jax.growth.forecaster import Forecaster, Windows
from mspi_jax.results import Row

NO_BAND = (
    "no band is given: with this late entry or these gaps the likelihood is not MTP2, so the edges "
    "would be no bounds"
)


def notes(
    forecaster: Forecaster, windows: Windows, rows: Sequence[Row], tests: Checks, *, withheld: bool
) -> Iterator[str]:
    log, prior = forecaster.log, forecaster.priors["base"]
    if unended := sum(log.ended_by_failure):
        which = "the log" if len(log.systems) == 1 else f"{unended} of the systems"
        yield (
            f"no end is given for {which}, so observation is taken to stop at the last failure; "
            "if it went on, give the end, or the forecast will be too high"
        )
    if log.ends.min() < log.end:
        yield from _on_unequal_ends(forecaster, windows)
    if withheld:
        yield NO_BAND
    if prior.grouped:
        late = log.windows.starts.all()
        cause = "no system was watched from" if late else "every failure is grouped from"
        yield (
            f"{cause} age 0, so the prior 1/(Mβ) would have no posterior and is made flat for "
            "small shapes"
            + ("; M, the failures since age 0, then has no finite mean" if late else "")
        )
    if any(row["mean"] is None for row in rows):
        yield (
            "a mean is left out because it is infinite: the log does not rule out a steep enough "
            "rise so far ahead. The intervals hold"
        )
    if tests.fit and tests.fit.rejects:
        yield "a power law fits this log poorly, and no interval here allows for that"
    if tests.clustering > 1:
        yield (
            "many failures share their age with another of the same system. The checks allow for "
            "that; if failures truly come in batches, the intervals are too narrow"
        )


def _on_unequal_ends(forecaster: Forecaster, windows: Windows) -> Iterator[str]:
    log = forecaster.log
    yield (
        f"the systems were observed to ages from {log.ends.min():g} to {log.end:g}. The main table "
        f"starts at age {log.end:g}; the tables `systems` and `fleet` start each at its own age"
    )
    if count := retired(log):
        yield (
            f"`systems` and `fleet` take every system to run on, even the {count} that ended at "
            "a failure"
        )
    if len(forecaster.priors) > 1 and not forecaster.bounded_systems(log.ends, windows).all():
        whole = all(forecaster.bounded_fleet(windows))
        yield (
            f"a band gives no bounds for a window that stops before age {log.end:g}, so `systems` "
            f"{'has' if whole else 'and `fleet` have'} only the base row for some windows"
        )
