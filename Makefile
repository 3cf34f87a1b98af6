# Each target makes its own environment. Choose the interpreter with `make demo PYTHON=python3.12`.
PYTHON ?= python3

.PHONY: demo test quick lint trial

demo: .venv/installed
	.venv/bin/kmrelay demo

trial: .venv/installed
	.venv/bin/python deploy/trial.py

test: .venv-dev/installed
	.venv-dev/bin/pytest -n auto --maxprocesses 4 --dist loadfile

quick: .venv-dev/installed
	.venv-dev/bin/pytest -n auto --maxprocesses 4 --dist loadfile -m "not slow"

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

.venv/installed: EXTRAS =
.venv-dev/installed: EXTRAS = [test,lint]
.venv/installed .venv-dev/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("kmrelay needs Python 3.11 or later. Name one with PYTHON=...")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)'
	@touch $@
