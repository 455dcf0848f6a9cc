# Every target makes the virtual environment that it needs, from Python 3.11 or newer alone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Without cached bytecode, each of the tests' many processes would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-least test-compose lint bench

demo: $(VENV)/.has-core
	$(BIN)/intercell run

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow and not compose"

# Most of these tests wait, so two run at once. Those with 57 processes would starve the others.
test-slow: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "slow and not compose" -k "not test_57_"
	$(BIN)/pytest -q -m "slow and not compose" -k test_57_

# The declared least version of each dependency, with the tests that lean most on it.
LEAST := $(VENV)/least
LEAST_TESTS := \
	scenario/test_reader.py protocol/test_codec.py radio/test_fading.py radio/traces/test_mat.py \
	solvers/test_limited.py runs/test_statistics.py runs/test_surroundings.py \
	report/test_one_run.py live/test_page_process.py live/test_command.py \
	processes/test_supervisor.py schemes/test_classes.py python/test_results.py \
	processes/test_engines.py::test_counted_wire_bytes_are_what_a_relay_sees \
	sweep/test_cluster.py learning/test_interfaces.py schemes/test_options.py \
	runs/test_output_folder.py scenario/tables/test_formats.py
test-least: $(VENV)/.has-test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LEAST)
	$(BIN)/python tests/deployment/least.py > $(LEAST)/pins.txt
	$(BIN)/uv pip install --quiet --python $(LEAST) \
		--constraints $(LEAST)/pins.txt --editable '.[test]'
	$(LEAST)/bin/pytest -q -n 2 --dist worksteal \
		-m "not slow or least" $(addprefix tests/,$(LEAST_TESTS))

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
