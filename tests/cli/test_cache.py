import os
import warnings

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import mspi_jax as mspi
from mspi_jax.cli.cache import use_cache
from mspi_jax.numerics.kernel_store import StoredKernel


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder, former = tmp_path / "parent" / "cache", jax.config.jax_compilation_cache_dir
    folder.mkdir(mode=0o700, parents=True)
    monkeypatch.setenv("MSPI_CACHE_DIR", str(folder))
    jax.config.update("jax_compilation_cache_dir", str(folder))
    yield folder
    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_compilation_cache_dir", former)
    reset_cache()


def compile_afresh(size=1):
    """As a new process would. Returns the warnings that reach the user."""
    reset_cache()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        use_cache()
        assert jax.jit(lambda x: 2 * x)(np.ones(size)).tolist() == [2] * size
    return [each.category for each in caught]


@pytest.mark.parametrize("kept", [0, 100])
def test_a_truncated_entry_heals_in_one_run_and_its_neighbour_stays(folder, kept):
    compile_afresh()
    [entry] = folder.iterdir()
    whole = entry.stat().st_size
    compile_afresh(2)
    os.truncate(entry, kept)
    assert compile_afresh() == []
    assert entry.stat().st_size == pytest.approx(whole, abs=50)
    assert len(list(folder.iterdir())) == 2


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize("fault", ["group", "all", "parent", "owner"])
def test_a_folder_that_others_can_change_is_not_used(folder, monkeypatch, fault):
    if fault == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        (folder.parent if fault == "parent" else folder).chmod(0o770 if fault == "group" else 0o707)
    assert compile_afresh() == [mspi.InputWarning]
    assert list(folder.iterdir()) == []


def test_an_address_does_not_become_a_folder(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MSPI_CACHE_DIR", "gs://bucket/kernels")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert compile_afresh() == [mspi.InputWarning]
    assert list(folder.iterdir()) == [] and len(list((tmp_path / "mspi-jax").iterdir())) == 1


def test_a_stored_kernel_runs_in_a_later_process_untraced_and_a_damaged_one_heals(folder):
    traces = []

    def run(size=2):
        """As a new process would, with JAX's own cache on."""
        reset_cache()
        use_cache()
        kernel = StoredKernel(doubled, lambda f: traces.append(f) or jax.jit(f), folder)
        return kernel(mspi.Beta(np.ones(size), np.ones(size))).alpha.tolist(), len(traces)

    assert run() == run() == ([2, 2], 1)
    [entry] = folder.iterdir()
    os.truncate(entry, 100)
    assert run() == run() == ([2, 2], 2)
    assert run(3) == ([2, 2, 2], 3) and len(list(folder.iterdir())) == 2


def doubled(prior):
    return jax.tree.map(lambda leaf: 2 * leaf, prior)
