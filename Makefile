# `make demo` and `make test` each build their environment from PyPI.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LONG ?= long

.PHONY: demo test test-long test-lowest lint docs reference figures benchmark

demo: $(VENV)/.has-mpich
	mkdir -p results
	$(BIN)/mpilv run jobs/demo.toml -o results/demo.h5 -n all
	$(BIN)/mpilv plot results/demo.h5 densities -o results/demo.png
	$(BIN)/mpilv report results/demo.h5 -o results/demo.html
	@echo "Open results/demo.html in a browser, or look at results/demo.png."

# The quick tier touches every feature. The long one has statistics at size, Slurm, the browser and
# a second MPI, and skips what the machine lacks.
test: $(VENV)/.has-mpich,maps,movies,test
	$(BIN)/pytest -n auto --dist loadfile -m "not long" $(TESTS)

test-long: $(VENV)/.has-mpich,maps,movies,test,docs,test-long
	$(BIN)/pytest -n auto --dist loadfile -m "$(LONG)" $(TESTS)

# A short job, maps and an export, on the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--only-binary :all: $$($(PYTHON) .ci/lowest.py) --editable '.[test]'
	env -u PYTHONDONTWRITEBYTECODE $(VENV)-lowest/bin/pytest tests/test_dependencies.py

lint: $(VENV)/.has-mpich,maps,movies,test,lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/schedule_names.py

docs: $(VENV)/.has-mpich,maps,docs
	rm -rf docs/_build
	$(BIN)/sphinx-build --quiet --fail-on-warning -d docs/_build/doctrees docs docs/_build/html
	@echo "Open docs/_build/html/index.html in a browser."

# Writes the entries of docs/reference again, from the source.
reference: $(VENV)/.has-mpich,maps,movies,test
	$(BIN)/python -m docs._ext.generated

# Draws the manual's pictures again, by following the pages that show them.
figures: $(VENV)/.has-mpich,maps,movies,test
	$(BIN)/python -m tests.manual --figures $(PAGES)

# Measures docs/performance.md again. Keep the machine otherwise idle.
benchmark: $(VENV)/.has-mpich,benchmark
	$(BIN)/python -m benchmarks --write $(PARTS)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mpilv needs Python 3.11 or later; set PYTHON")'
	$(PYTHON) -m venv $(VENV)

# The stem lists the extras. pip would write bytecode on one core only, and with none written,
# every process that has PYTHONDONTWRITEBYTECODE set starts three times as slowly.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib mpilv analysis
	touch $@
