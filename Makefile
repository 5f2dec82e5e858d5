PYTHON ?= python3
VENV ?= .venv
CORES ?= all
export PATH := $(abspath $(VENV))/bin:$(PATH)

.PHONY: run test test-quick test-thorough lint format

run: $(VENV)/installed  ## Register every dataset in config/config.yaml
	@python -m aerolign.cli.checkout --cores $(CORES)

test: $(VENV)/installed
	pytest --numprocesses auto --dist worksteal -m "not thorough"

test-quick: $(VENV)/installed  ## Under a minute
	pytest --numprocesses auto --dist worksteal -m "not slow and not thorough"

test-thorough: $(VENV)/installed  ## All tests: kills a job of every rule, and meddles with many runs
	AEROLIGN_THOROUGH=1 pytest --numprocesses auto --dist worksteal

lint: $(VENV)/installed
	ruff check .
	ruff format --check .
	mypy
	oxlint --deny-warnings src
	lint-imports
	snakefmt --check Snakefile workflow
	snakemake --lint

format: $(VENV)/installed  ## Also rewrites the table of settings, the schema and workflow/outputs.txt
	python -m aerolign.cli.manual config
	python -m aerolign.cli.outputs
	ruff check --fix .
	ruff format .
	snakefmt Snakefile workflow

docs/rules.svg: workflow/Snakefile $(wildcard workflow/rules/*.smk) | run  ## Needs Graphviz
	snakemake --rulegraph --quiet all | tred | dot -Tsvg -Granksep=0.25 -Nfontsize=12 -o $@

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON.")'
	@echo "Setting up $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(VENV)/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@
