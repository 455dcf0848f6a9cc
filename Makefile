# Every target makes the virtual environment that it needs, from Python 3.11 or newer alone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-least test-compose lint bench

demo: $(VENV)/.has-core
	$(BIN)/intercell run

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow and not compose"

# One at a time: these tests have real deadlines, and one of them starts 57 processes.
test-slow: $(VENV)/.has-test
	$(BIN)/pytest -q -m "slow and not compose"

# The declared least version of each dependency, where the project leans on them most.
LEAST := $(VENV)/least
test-least: $(VENV)/.has-test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LEAST)
	$(BIN)/python tests/deployment/least.py > $(LEAST)/pins.txt
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(LEAST) \
		--constraints $(LEAST)/pins.txt --editable '.[test]'
	$(LEAST)/bin/pytest -q -n 2 --dist worksteal -m "not slow" \
		$(addprefix tests/,scenario radio protocol/test_codec.py solvers runs report live) \
		tests/processes/test_engines.py
	$(LEAST)/bin/pytest -q tests/sweep/test_cluster.py -k "loses_a_worker or port_is_named"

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
	@new=; test -e $(VENV) || new=$(VENV); $(PYTHON) -m venv $(VENV) || { rm -rf $$new; \
		echo "$(PYTHON) cannot make $(VENV). On Debian and Ubuntu it needs a system package:" \
			"sudo apt install python3-venv" >&2; exit 1; }
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
