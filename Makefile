PYTHON ?= python3
CORES ?= all
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo install test lint pins

demo: install
	$(BIN)/snakemake --cores $(CORES)

install: $(VENV)/installed
	$(BIN)/python -m compileall -q scripts

test: install $(VENV)/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadscope

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

$(VENV)/installed: envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "error: Python 3.11 or later is needed; run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --requirement $<
	touch $@

$(VENV)/installed-dev: envs/requirements-dev.txt $(VENV)/installed
	$(BIN)/pip install --quiet --requirement $<
	touch $@

# Needs uv.
PIN := uv pip compile --quiet --no-header --no-annotate --python-version 3.11
pins:
	$(PIN) pyproject.toml --extra slurm --output-file envs/requirements.txt
	$(PIN) envs/requirements-dev.in --constraint envs/requirements.txt --output-file envs/requirements-dev.txt
