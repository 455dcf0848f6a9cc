# Every target makes the virtual environment that it needs, from Python 3.11 or newer alone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-compose lint bench

demo: $(VENV)/.has-core
	$(BIN)/intercell run

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow and not compose"

# One at a time: these tests have real deadlines, and one of them starts 57 processes.
test-slow: $(VENV)/.has-test
	$(BIN)/pytest -q -m "slow and not compose"

test-compose: $(VENV)/.has-test
	$(BIN)/pytest -q -m compose

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

$(VENV)/.has-core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"intercell needs Python 3.11 or newer; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
