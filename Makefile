PYTHON ?= python3
BIN := .venv/bin

PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-lowest lint docs wheel constraints benchmark

demo: .venv/installed
	$(BIN)/jaxmort demo

test: .venv/installed-dev
	$(BIN)/$(PYTEST)

test-lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct -e ".[test]"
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

constraints: .venv/installed-dev
	$(BIN)/uv pip compile --quiet --upgrade --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate pyproject.toml -o constraints.txt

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
