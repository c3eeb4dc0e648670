# `make demo` and `make test` each set up what they need. Run `make help` for the rest.

PYTHON ?= python3
EXAMPLE ?= booster
ARGS ?=

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
PEERS := tests/peers/node_modules/.installed
GRAFANA := tests/peers/.venv/.installed

.PHONY: help demo test lint setup system constraints
.NOTPARALLEL:

help:
	@echo "make demo         run an example on a simulated PLC (EXAMPLE=booster ARGS='--port 8080')"
	@echo "make test         set everything up, then run the linters and the tests (ARGS go to pytest)"
	@echo "make lint         run the linters alone"
	@echo "make setup        install what the tests need, and run nothing"
	@echo "make constraints  pin the newest allowed packages in constraints.txt (needs uv)"

demo: .venv/.runtime
	$(BIN)/pumphouse demo $(EXAMPLE) $(ARGS)

# Many tests wait on servers, so three workers keep two cores busy.
test: setup lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: system .venv/.dev $(PEERS) $(GRAFANA)

system:
	@sh .ci/system-packages tests

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Pumphouse needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12" >&2; exit 1; }
	@sh .ci/system-packages venv $(PYTHON)
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/.runtime

$(PEERS): tests/peers/package.json | system
	cd tests/peers && npm install --ignore-scripts --no-package-lock --no-audit --no-fund
	@touch $@

# The extra `grafana` replaces urllib3, so it gets an environment of its own.
$(GRAFANA): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m venv $(@D)
	$(BIN)/python -c 'import sys, tomllib; \
		print(*tomllib.load(sys.stdin.buffer)["project"]["optional-dependencies"]["grafana"], sep="\n")' \
		< pyproject.toml > $(@D)/requirements.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r $(@D)/requirements.txt
	@touch $@

constraints:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --upgrade \
		--no-annotate --custom-compile-command 'make constraints' --quiet -o constraints.txt
