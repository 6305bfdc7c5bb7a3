PYTHON ?= python3
BIN := .venv/bin
# One thread a process: the matrices are small, and the tests already run on every core.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
ON_EVERY_CORE := --numprocesses auto --maxprocesses 4 --dist loadfile
# The files outside tests/system are the slowest of their folders, and stay beside the fixtures that they share.
SYSTEM_TESTS := tests/system tests/workday/test_one_verdict.py tests/flows/test_flows.py tests/market/test_providers.py \
	tests/grid/test_grid.py tests/dso/test_risk.py tests/pipeline/test_published.py tests/web/test_runs.py \
	tests/comparison/test_compare.py

.PHONY: install demo test test-system lint lock

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

demo: install
	$(BIN)/lfm run data/area.toml

test: install
	$(BIN)/pytest $(ON_EVERY_CORE) $(addprefix --ignore=,$(SYSTEM_TESTS))

test-system: install
	$(BIN)/pytest $(ON_EVERY_CORE) --no-loadscope-reorder $(SYSTEM_TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-header --no-annotate \
		--quiet --output-file requirements.lock
