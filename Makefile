PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# Tests start many processes, which start much sooner with cached bytecode and no BLAS thread pools.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-all lint system

demo: $(VENV)/.installed
	$(BIN)/sdrcoop demo

test: $(VENV)/.installed-dev system
	$(PYTEST)

# With the long forms too: 200 random faults, harsh rooms, 10,000 blocks, and installs from a wheel.
test-all: $(VENV)/.installed-dev system
	$(PYTEST) -m ""

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

system:
	@sh .ci/system-packages

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sdrcoop needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
