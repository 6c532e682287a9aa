import jax
import numpy as np
import pytest
from oracle import host_calls, lowered_for_cuda

import mspi_jax as mspi
from mspi_jax.calibration.descent import Schedule, Starts, descend
from mspi_jax.calibration.search import Search
from mspi_jax.model.pure import Model

BUSY = mspi.example_system().with_mode("EDG FTL", exposure=2).with_mode("EDG FTR", exposure=4e4)


def search_of(system, rules):
    model = Model([system], "separate", mspi.Thresholds(), 3e-6, rules, 1e-3, 0)
    return Search(model, {}, "mixture", 0.1, 0.01, 8)


def test_calibration_step_lowers_for_cuda_and_calls_nothing_on_the_host():
    search = search_of(mspi.example_system(), mspi.Rules.regulator())
    given = Starts(np.zeros((4, 8, 4)), np.zeros((1, 8))), Schedule(3, (1.0, 0.1), (1.0, 0.1))
    assert not host_calls(lowered_for_cuda(descend, search.objective, search.goal(0.1), *given))


def test_the_search_sees_the_contributions_and_the_rates_of_the_exact_method():
    search = search_of(BUSY, mspi.Rules.regulator())
    space, points = search.objective.space, np.random.default_rng(0).uniform(-1, 1, (4, 1, 4))
    [solved] = search.solve([search.prior_set("p", space.values(points)[:, 0])])
    exact = dict(
        zip(
            zip(*solved.case.cells, strict=True), solved.case.index.contributions[:, 0], strict=True
        )
    )
    table, [(alarms, misses)] = jax.jit(
        lambda: (space.table(points), search.objective.rates(points, None))
    )()
    expected = [exact[cell] for cell in zip(*space.cells, strict=True)]
    # The file's parameters have six digits.
    assert np.asarray(table.contributions[:, 0]) == pytest.approx(expected, rel=1e-4, abs=1e-11)
    figures = search.figures(solved)
    assert 0 <= alarms.item() - figures.false_positive_at_margin.item() < 1e-3
    assert misses.item() == pytest.approx(figures.mean_miss.item(), abs=3e-3)
