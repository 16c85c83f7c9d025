PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo serve test lint benchmarks

demo: .venv/installed
	$(BIN)/halfwidth demo

serve: .venv/installed
	$(BIN)/halfwidth serve

# The kernels are compiled first, so that the test workers do not each do it. Many tests wait for servers,
# so there are four workers even on two cores.
test: .venv/installed-dev
	$(BIN)/python -c "import halfwidth.api.app"
	$(BIN)/pytest --numprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(PIP) --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks.speed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable ".[dev]"
	touch $@
