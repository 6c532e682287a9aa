import numpy as np
import pytest
from scipy import stats

from mspi_jax.index.counts import TAIL, law_of_sum, single_laws

CASES = [
    (True, 0.005, 69),
    (True, 0.3, 2),
    (True, 0.999, 30),
    (True, 1e-9, 1e10),
    (True, 1, 7),
    (False, 0.3, 0),
    (False, 1, 0.4),
    (False, 50, 2e4),
]


def laws_of(cases):
    return single_laws(*map(np.array, zip(*cases, strict=True)))


@pytest.mark.parametrize("demand, theta, exposure", CASES)
@pytest.mark.parametrize("others", [[], CASES], ids=["alone", "among others"])
def test_a_law_matches_scipy_and_drops_only_its_tails(demand, theta, exposure, others):
    first, found = laws_of([(demand, theta, exposure), *others])[0]
    law = stats.binom(int(exposure), theta) if demand else stats.poisson(theta * exposure)
    np.testing.assert_allclose(found, law.pmf(first + np.arange(len(found))), rtol=1e-8)
    assert -1e-14 < 1 - found.sum() <= 2.01 * TAIL


def test_a_sum_of_poisson_counts_is_poisson():
    first, found = law_of_sum(laws_of([(False, 2.0, 100), (False, 0.5, 4)]))
    np.testing.assert_allclose(
        found, stats.poisson.pmf(first + np.arange(len(found)), 202), atol=1e-12
    )
