PYTHON ?= python3
BIN := .venv/bin

PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-gpu test-lowest lint docs wheel constraints benchmark

demo: .venv/installed
	$(BIN)/jaxmort demo

test: .venv/installed-dev
	$(BIN)/$(PYTEST)

# This compiles for an A100, and needs no card.
test-gpu: .venv/gpu/installed
	.venv/gpu/bin/pytest -n auto --maxprocesses 2 --confcutdir tests/gpu tests/gpu

# Each lower bound in pyproject.toml becomes an exact pin.
test-lowest: | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^cuda/p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' | tr -d '"' \
		| sed 's/\[.*\]//; s/>=/==/' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet -c .venv/lowest/pins.txt -e ".[test]"
	.venv/lowest/bin/$(PYTEST)

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# The demo runs in a new environment and an empty folder, so it can use only what the wheel holds.
wheel: | $(BIN)/pip
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir "$$away" .; \
	$(PYTHON) -m venv "$$away/env"; \
	"$$away/env/bin/pip" install --quiet --no-compile -c constraints.txt "$$away"/*.whl; \
	cd "$$away"; env -u PYTHONPATH env/bin/jaxmort demo; test -s jaxmort-demo.html

constraints: | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/pip install --quiet -e ".[dev]"
	.venv/newest/bin/pip freeze --exclude-editable > constraints.txt

# DATA names a folder of deaths and exposure; without it they are simulated.
benchmark: .venv/installed
	$(BIN)/python -m benchmarks.fitting $(DATA)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@ .venv/installed

.venv/gpu/installed: pyproject.toml constraints.txt tests/gpu/requirements.txt | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/gpu
	.venv/gpu/bin/pip install --quiet -c constraints.txt -e ".[bayes]" pytest pytest-xdist
	.venv/gpu/bin/pip install --quiet --no-deps -r tests/gpu/requirements.txt
	touch $@
