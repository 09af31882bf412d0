PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := .venv-oldest
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
RUN := runs/ppo-$(shell date +%Y%m%d-%H%M%S)
SYSTEM := --k 5 --p 0.4 --delta 0.3 --battery-capacity 16

.PHONY: run test test-oldest setup

run: setup
	$(BIN)/eh-aoi train $(SYSTEM) --out $(RUN)
	$(BIN)/eh-aoi compare $(SYSTEM) --agent $(RUN) --no-metrics --out $(RUN)

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/$(PYTEST)

# The same tests on the oldest versions that pyproject.toml allows, in an environment of their own.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) tests/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --constraint $(OLDEST)/constraints.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/$(PYTEST)

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@
