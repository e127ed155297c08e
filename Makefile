PYTHON ?= python3
# The folder of public data sets; docs/evidence/benchmarks.md says where to download them.
DATA ?= $(PYPSA_CHANCE_DATA)

.PHONY: demo test docs bench

demo: .venv/installed
	.venv/bin/pypsa-chance decc

test: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-dev/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

docs: .venv-dev/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-dev/bin/mkdocs build
	@echo "Open build/site/index.html"

bench: .venv-dev/installed
	.venv-dev/bin/python tests/benchmarks/run.py $(if $(DATA),--data "$(DATA)") $(ONLY)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable .
	touch $@

.venv-dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/pip install --quiet --editable ".[dev]"
	touch $@
