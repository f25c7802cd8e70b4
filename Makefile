# Each target sets up its own virtual environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test test-long test-inputs test-oldest lint docs

reproduce: $(VENV)/.base
	$(BIN)/jackgap reproduce --out reproduction

test: $(VENV)/.test
	$(BIN)/pytest -n 2 -m "not long"

test-long: $(VENV)/.test $(VENV)/.benchmark $(VENV)/.docs $(VENV)/.skfolio
	$(BIN)/pytest -n 2 --dist loadfile -m "long and not slurm"
	$(BIN)/pytest -m slurm

# The adapters and the readers, whose libraries differ most from one Python to the next.
test-inputs: $(VENV)/.test
	$(BIN)/pytest -n 2 tests/engine/inputs tests/engine/models/test_adapters.py \
		tests/engine/models/test_tools.py -m "not long or linopy"

# Give it an environment of its own: make test-oldest VENV=.venv-oldest
test-oldest: | $(BIN)/python
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' \
		| grep -v ^setuptools > $(VENV)/oldest.txt
	$(BIN)/python -m pip install --quiet --prefer-binary --constraint $(VENV)/oldest.txt --editable ".[test]"
	$(BIN)/pytest -n 2 -m "not long or linopy"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jackgap needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.benchmark $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# It asks for cvxpy-base, whose files would overwrite those of cvxpy.
$(VENV)/.skfolio: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --no-deps skfolio
	$(BIN)/python -m pip install --quiet scikit-learn plotly
	touch $@
