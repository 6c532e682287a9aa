"""Bands around the index's priors."""

import numpy as np
import pytest
from hypothesis import given, settings
from oracle import seeds, with_history
from scipy import optimize, special, stats

import mspi_jax as mspi

BAND = 0.1
POWER = optimize.brentq(lambda k: 1 - 2 * k**0.5 / (k + 1) - BAND, 1, 100)
WORKED = with_history(1, 0, 0, 2)
X = np.linspace(-70, 6, 15_000)


@pytest.fixture(scope="module")
def assessed():
    return mspi.assess(WORKED, "cni", treatments="separate", band=BAND).row()


@pytest.fixture(scope="module")
def compared():
    return mspi.compare(WORKED, ["cni", "logcauchy"], treatments="separate", band=BAND)


def member_contributions(mode, shares, powers):
    """Contributions by count under a blend of distorted CNI priors, all inside the band."""
    demand = mode.kind == "demand"
    theta = special.expit(X) if demand else np.exp(X)
    base = (
        stats.beta(mode.alpha, mode.beta)
        if demand
        else stats.gamma(mode.alpha, scale=1 / mode.beta)
    )
    sides = zip(shares, powers, (base.sf(theta), base.cdf(theta)), strict=True)
    weight = sum(share * power * side ** (power - 1) for share, power, side in sides)
    prior = weight * base.pdf(theta) * theta * (1 - theta * demand)
    k = np.arange(9)[:, None]
    survival = (mode.exposure - k) * np.log1p(-theta) if demand else -mode.exposure * theta
    posterior = prior * np.exp(k * np.log(theta) + survival)
    mean = posterior @ theta / posterior.sum(axis=1)
    if demand:
        return mode.birnbaum * ((1 - mode.baseline) ** mode.mission - (1 - mean) ** mode.mission)
    return mode.birnbaum * mode.mission * (mean - mode.baseline)


def figures_of(tables):
    """The worked history's index, and P(green) at baseline."""
    k = np.arange(9)
    laws = [
        stats.binom.pmf(k, m.exposure, m.baseline)
        if m.kind == "demand"
        else stats.poisson.pmf(k, m.exposure * m.baseline)
        for m in WORKED.modes
    ]
    index = sum(np.ix_(*tables))
    return index[1, 0, 0, 2], np.einsum("ijkl,i,j,k,l", index <= 1e-6, *laws)


@settings(max_examples=12)
@given(seeds)
def test_priors_drawn_from_inside_the_band_stay_within_the_bounds(assessed, compared, seed):
    random = np.random.default_rng(seed)
    index, green = figures_of(
        [
            member_contributions(m, random.dirichlet([0.3, 0.3]), random.uniform(1, POWER, 2))
            for m in WORKED.modes
        ]
    )
    row = compared.row(prior="cni", scenario="baseline")
    assert assessed["index_low"] <= index <= assessed["index_high"]
    assert row["green_low"] - 1e-7 <= green <= row["green_high"]


@pytest.mark.parametrize("shares, index, green", [((1, 0), "low", "high"), ((0, 1), "high", "low")])
def test_the_edges_attain_the_bounds(assessed, compared, shares, index, green):
    found = figures_of(
        [member_contributions(mode, shares, (POWER, POWER)) for mode in WORKED.modes]
    )
    assert found[0] == pytest.approx(assessed[f"index_{index}"], abs=1e-10)
    assert found[1] == pytest.approx(
        compared.row(prior="cni", scenario="baseline")[f"green_{green}"], abs=1e-6
    )


def test_the_critical_band_is_where_an_edge_changes_colour(assessed):
    def colours(band):
        row = mspi.assess(WORKED, "cni", treatments="separate", band=band).row()
        return row["colour_low"], row["colour_high"]

    assert colours(assessed["critical_band"] * 0.9999) == ("white", "white")
    assert colours(assessed["critical_band"] * 1.0001) == ("green", "white")


def test_the_summary_ranges_hold_each_priors_own_figures(compared):
    for row in compared.summary:
        assert row["false_positive_low"] < row["false_positive"] < row["false_positive_high"]
        assert row["mean_miss_low"] < row["mean_miss"] < row["mean_miss_high"]


def test_a_nearer_prior_outside_the_band_is_named():
    """The mixture is at a Hellinger distance of 0.001 from the CNI, and has another colour."""
    system = mspi.System([mspi.Mode("run", "rate", 8e-4, 105, 3.5e-5, mission=8, observed=2)])
    result = mspi.assess(system, ["cni", "mixture"], band=BAND)
    assert result.row(prior="cni")["critical_band"] == pytest.approx(0.38, abs=0.01)
    [note] = result.notes
    assert "mixture gives white, outside the band around cni (separate), which is green" in note
    assert mspi.assess(system, "cni", band=BAND).notes == ()


def test_rounding_moves_the_critical_band_and_the_backstop_holds_the_lower_edge(assessed):
    def banded(band, **rules):
        rules = mspi.Rules(**rules)
        return mspi.assess(WORKED, "cni", treatments="separate", band=band, rules=rules).row()

    critical = banded(BAND, digits=1)["critical_band"]
    assert critical < assessed["critical_band"]
    below, above = banded(critical * 0.9999, digits=1), banded(critical * 1.0001, digits=1)
    assert (below["index_low"], below["colour_low"]) == (2e-6, "white")
    assert (above["index_low"], above["colour_low"]) == (1e-6, "green")

    held = banded(BAND, backstop=True, backstop_slope=0, backstop_offset=1)
    assert (held["index_low"], held["colour_low"]) == (assessed["index_low"], "white")
    assert held["critical_band"] is None or held["critical_band"] > BAND


def test_a_band_bounds_the_capped_index():
    chosen = {"treatments": "separate", "rules": mspi.Rules(risk_cap=5e-7)}
    row = mspi.assess(WORKED, "cni", band=BAND, **chosen).row()
    plain = mspi.assess(WORKED, "cni", treatments="separate", band=BAND).row()
    assert row["index_low"] < row["index"] < row["index_high"] < plain["index_high"]
    assert row["index_low"] < plain["index_low"]
