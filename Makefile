PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench minimums

run: .venv/installed
	$(BIN)/mspi compare

# The tests start many processes, which are quicker with bytecode.
test: .venv/installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	for script in experiments/bench_*.py; do $(BIN)/python $$script $(if $(AGAINST),--against $(AGAINST)) || exit 1; done

minimums:
	$(PYTHON) -m venv --clear .venv-minimums
	.venv-minimums/bin/python .ci/minimums.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Compiling every installed module to bytecode would take longer than the installation itself.
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@ .venv/installed
