PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo extras test oldest differential lint docs benchmark papers

demo: .venv/has-core
	$(BIN)/python examples/first_model.py

# The tests of PyTorch and JAX skip until this has run. TORCH chooses a build, such as torch==2.13.0.
extras: .venv/has-core
	$(BIN)/python -m pip install -q -e ".[jax,torch]" $(TORCH)

# One BLAS thread for each worker: the workers already fill the cores.
test: .venv/has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

# The oldest releases that pyproject.toml allows, in an environment of their own.
# TESTS=tests runs every test.
TESTS ?= $(addprefix tests/,autodiff cli io linalg persist sets sklearn support test_dask.py)
oldest: .venv-oldest/has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q $(TESTS)

differential: .venv/has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.differential --draws $(or $(DRAWS),5000)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/has-docs
	$(BIN)/mkdocs build -q

benchmark: .venv/has-benchmark .venv/has-prices
	$(BIN)/python -m benchmarks $(if $(DATA),--data $(DATA)) $(SUITES)

papers: .venv/has-benchmark .venv/has-prices
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.papers --data $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# Only a data file is wanted. The dependencies would write another CVXPY over the peer.
.venv/has-prices: | $(BIN)/python
	$(BIN)/python -m pip install -q --no-deps "skfolio==1.12.*"
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

.venv-oldest/has-test: pyproject.toml
	$(PYTHON) -m venv $(@D)
	grep -oE '"[][a-z,-]+>=[0-9.]+' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(@D)/pins.txt
	$(@D)/bin/python -m pip install -q -c $(@D)/pins.txt -e ".[test,jax]"
	touch $@
