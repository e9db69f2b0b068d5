PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo extras test differential lint docs benchmark papers

demo: .venv/has-core
	$(BIN)/python examples/first_model.py

# The tests of PyTorch and JAX skip until this has run. TORCH chooses a build, such as torch==2.13.0.
extras: .venv/has-core
	$(BIN)/python -m pip install -q -e ".[jax,torch]" $(TORCH)

# One BLAS thread for each worker: the workers already fill the cores.
test: .venv/has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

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
