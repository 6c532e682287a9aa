import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mspi_jax as mspi
from mspi_jax.engines.simulation import draws

STORED = Path(__file__).parent / "stored" / "checkpoint-1.json"
RUN = {
    "priors": ["cni", "mixture"],
    "treatments": "lumped",
    "method": "simulate",
    "histories": 30_000,
    "seed": 11,
}


def interrupt_after(ranges):
    calls = iter(range(1, ranges))

    def progress(done, total):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def checkpoint(tmp_path):
    return Path(shutil.copy(STORED, tmp_path))


def test_an_interrupted_run_resumes_to_the_same_counts(tmp_path, monkeypatch):
    whole, path, seen = mspi.compare(**RUN), tmp_path / "run.json", []
    monkeypatch.setattr(draws, "_CPU_RANGE", 20_000)
    with pytest.raises(KeyboardInterrupt):
        mspi.compare(**RUN, checkpoint=path, progress=interrupt_after(4))
    resumed = mspi.compare(**RUN, checkpoint=path, progress=lambda *work: seen.append(work))
    assert resumed.rows == whole.rows
    assert (seen[0], seen[-1]) == ((50_000, 180_000), (180_000, 180_000))


def test_a_half_done_checkpoint_of_format_1_resumes_with_its_counts_kept(checkpoint):
    def counts(path):
        return np.reshape(json.loads(path.read_text())["counts"], (6, 2, 4))

    seen = []
    resumed = mspi.compare(**RUN, checkpoint=checkpoint, progress=lambda done, _: seen.append(done))
    stored, final = counts(STORED), counts(checkpoint)
    finished = stored[:, 0].sum(axis=-1) == 30_000
    assert finished.any() and (final[finished] == stored[finished]).all()
    assert (final >= stored).all() and (final.sum(axis=-1) == 30_000).all()
    assert [row["green"] for row in resumed] == (final[..., 0].ravel() / 30_000).tolist()
    for row, truth in zip(resumed, mspi.compare(**RUN | {"method": "exact"}), strict=True):
        assert abs(row["green"] - truth["green"]) < 4 * row["error"]
    assert seen[0] > 30_000


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 12},
        {"histories": 40_000},
        {"degraded": 4e-6},
        {"thresholds": mspi.Thresholds(2e-6)},
        {"priors": ["cni", mspi.Recipe("mixture", degraded_weight=0.02)]},
        {"system": mspi.example_system().with_mode("FOTP", exposure=211)},
    ],
)
def test_other_inputs_are_refused_and_the_file_is_kept(checkpoint, change):
    with pytest.raises(mspi.InputError, match="other inputs"):
        mspi.compare(**RUN | change, checkpoint=checkpoint)
    assert checkpoint.read_bytes() == STORED.read_bytes()


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-30],
        lambda text: text.replace(", 0, ", ", 1, ", 1),
        lambda _: "[]",
        lambda _: "",
    ],
)
def test_a_damaged_file_is_refused_and_kept(checkpoint, damage):
    checkpoint.write_text(text := damage(checkpoint.read_text()))
    with pytest.raises(mspi.InputError, match="damaged"):
        mspi.compare(**RUN, checkpoint=checkpoint)
    assert checkpoint.read_text() == text
