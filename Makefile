PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS ?= auto_glm auto_glm_truth calibration calibration_effects calibration_verdicts glm shapes pricing dependence credibility chain_ladder reserve_ranges cluster files validate layers mortality studies calibration_studies

# The test processes fill the cores, so each keeps to one thread. glibc would hand each freed array
# back to the system, and getting it again takes a twentieth of their time.
PYTEST := OMP_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=500000000 MALLOC_MMAP_THRESHOLD_=32000000 \
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow lint docs bench clean

demo: .venv/core
	$(BIN)/actml demo --out report.html

test: .venv/test
	$(PYTEST) -m "not slow"

test-slow: .venv/test
	$(PYTEST) -m slow

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/mkdocs build --strict

bench: .venv/bench
	@for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; echo; done

clean:
	rm -rf .venv report.html site

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each of these files marks one set of dependencies as installed.
.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/test .venv/lint .venv/docs .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$(@F)]"
	@touch $@
