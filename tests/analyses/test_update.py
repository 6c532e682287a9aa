import csv

import numpy as np
import pytest
from scipy import stats

import mspi_jax as mspi


@pytest.mark.parametrize("failures, exposure", [(0, 1), (3, 500), (10_000, 1e10), (40, 40)])
@pytest.mark.parametrize("kind", ["demand", "rate"])
def test_jeffreys_against_scipy(kind, failures, exposure):
    shapes = failures + 0.5, exposure - failures + 0.5 if kind == "demand" else exposure
    law = stats.beta(*shapes) if kind == "demand" else stats.gamma(shapes[0], scale=1 / exposure)
    row = mspi.update(kind, failures, exposure, "jeffreys").row()
    found = [row[name] for name in ("mean", "sd", "p05", "p50", "p95", "alpha", "beta")]
    np.testing.assert_allclose(
        found, [law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95]), *shapes], rtol=1e-9
    )


def test_the_lognormal_for_a_pra_tool_has_the_posteriors_moments():
    row = mspi.update("rate", 4, 900, "cni", alpha=2, beta=100).row()
    sigma = np.log(row["error_factor"]) / stats.norm.ppf(0.95)
    law = stats.lognorm(sigma, scale=row["lognormal_mean"] * np.exp(-(sigma**2) / 2))
    assert (law.mean(), law.var()) == pytest.approx((6e-3, 6e-6))


def test_the_jeffreys_rows_of_the_industry_averages(public_data):
    with (public_data / "nrc_industry_2020.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "JNID/IL"]
    assert len(rows) == 8
    for printed in rows:
        kind = "demand" if printed["exposure_unit"] == "demands" else "rate"
        row = mspi.update(
            kind, int(printed["failures"]), float(printed["exposure"]), "jeffreys"
        ).row()
        expected = [float(printed[name]) for name in ("mean", "p05", "median", "p95")]
        np.testing.assert_allclose(
            [row[name] for name in ("mean", "p05", "p50", "p95")], expected, rtol=0.01
        )


def test_without_a_baseline_only_jeffreys_applies():
    result = mspi.update("rate", 1, 10)
    assert result.row()["prior"] == "jeffreys"
    assert "needs a baseline" in result.notes[0]


def test_a_set_with_parameters_per_mode_needs_the_mode():
    priors = mspi.PriorSet("own", modes={"pump": mspi.Gamma(2, 90)})
    assert mspi.update("rate", 1, 10, priors, mode="Pump").row()["mean"] == pytest.approx(0.03)
    with pytest.raises(mspi.PriorError, match="--mode"):
        mspi.update("rate", 1, 10, priors)


@pytest.mark.parametrize(
    "data, anchor, cause",
    [
        (("demand", 5, 4), {}, "exceed"),
        (("demand", 0.5, 4), {}, "whole"),
        (("rate", 0, 0, "jeffreys"), {}, "zero exposure"),
        (("rate", 0, 0), {}, "no prior applies"),
        (("demand", 0, 4), {"baseline": 1.2}, "below 1"),
        (("rate", 0, 4), {"alpha": 1}, "both"),
        (("rate", 0, 4), {"baseline": 0.1, "alpha": 1, "beta": 100}, "from the baseline"),
        (("rate", 2e6, 4), {}, "limited"),
    ],
)
def test_bad_input_names_its_cause(data, anchor, cause):
    with pytest.raises(mspi.InputError, match=cause):
        mspi.update(*data, **anchor)
