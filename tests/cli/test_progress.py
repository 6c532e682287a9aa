import sys

import pytest

from mspi_jax.cli import progress


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_long_run_shows_progress(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")

    def shown():
        with progress.progress_bar("Simulating") as advance:
            advance(1, 4)
        return capsys.readouterr()

    assert shown() == ("", "")
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    out, err = shown()
    assert out == "" and "Simulating" in err and "25%" in err
