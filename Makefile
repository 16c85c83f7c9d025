PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# Python compiles the few modules that are imported, and keeps them. pip would compile all.
PIP := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt
TYPESCRIPT := tests/api/typescript
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve kernels test lint benchmarks

demo: .venv/installed
	$(BIN)/halfwidth demo

serve: .venv/installed
	$(BIN)/halfwidth serve

# They are compiled first, so that the test workers do not each do it.
kernels: .venv/installed-dev
	$(BIN)/halfwidth compile

# Many tests wait for servers, so there are four workers even on two cores.
test: kernels $(if $(shell command -v npm),$(TYPESCRIPT)/node_modules)
	$(BIN)/pytest --numprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(PIP) --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks.speed

$(TYPESCRIPT)/node_modules: $(TYPESCRIPT)/package.json
	npm install --prefix $(TYPESCRIPT) --no-package-lock --no-audit --no-fund --silent
	touch $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable ".[dev]"
	touch .venv/installed $@
