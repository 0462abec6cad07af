# Needs only Python 3.11 or later. Everything is installed in $(VENV).
PYTHON ?= python3
VENV ?= .venv
PORT ?= 3000
BIN := $(VENV)/bin

# The tests of the browser and of the workers skip where Chromium or redis-server is not on PATH.
PYTEST_ARGS ?= -n 2 --dist loadfile

export DAGSTER_HOME := $(CURDIR)/.dagster

.PHONY: demo ui test lint install

demo: install .dagster/dagster.yaml
	$(BIN)/dg launch -f definitions.py --job turnover_release
	@echo
	@echo "The release is releases/public/turnover.parquet."
	@echo "The report and the run record are in releases/confidential/."

ui: install .dagster/dagster.yaml
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/dg dev --workspace workspace.yaml --host 127.0.0.1 --port $(PORT)

test: install .dagster/dagster.yaml
	$(BIN)/pytest $(PYTEST_ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[ui,celery,dev]"
	@echo "Compiling the search kernels, once, by protecting the example."
	$(BIN)/cellsupp run data/turnover.yaml --out $(VENV)/warm-up >/dev/null
	rm -rf $(VENV)/warm-up
	touch $@

# Dagster's event log holds the objective, which is confidential.
.dagster/dagster.yaml: dagster.yaml
	mkdir -p -m 700 .dagster
	cp dagster.yaml $@
