# Each target sets up its own virtual environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test test-long lint

reproduce: $(VENV)/.base
	$(BIN)/jackgap reproduce --out reproduction

test: $(VENV)/.test
	$(BIN)/pytest -n 2 -m "not long"

test-long: $(VENV)/.test $(VENV)/.benchmark $(VENV)/.skfolio
	$(BIN)/pytest -n 2 --dist loadfile -m "long and not slurm"
	$(BIN)/pytest -m slurm

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jackgap needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# It asks for cvxpy-base, whose files would overwrite those of cvxpy.
$(VENV)/.skfolio: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --no-deps skfolio
	$(BIN)/python -m pip install --quiet scikit-learn plotly
	touch $@
