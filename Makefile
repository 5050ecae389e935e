PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

# Each is a module in benchmarks/ or benchmarks/validation/. Choose some with `make bench PARTS="run peer"`.
BENCHMARKS := run latency peer methods pathways receive assembly intake console plan
VALIDATIONS := tip robustness real corrections seed methods pathways fmri node

.PHONY: demo test lint validate validate-tests bench install lock

demo: $(INSTALLED)
	$(BIN)/consult-node demo

# A file's tests stay in one process, since they share its fixtures. With both cores busy, BLAS threads would only spin.
test: $(INSTALLED)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# If a part misses a target, the other parts still run before make fails.
run_parts = @failed=; for part in $(2); do echo "== $$part"; $(BIN)/python -m $(1).$$part || failed="$$failed $$part"; done; \
	test -z "$$failed" || { echo "Missed:$$failed"; exit 1; }

validate: $(INSTALLED) $(if $(PARTS),,validate-tests)
	$(call run_parts,benchmarks.validation,$(or $(PARTS),$(VALIDATIONS)))

validate-tests: $(INSTALLED)
	$(BIN)/pytest -m validate

bench: $(INSTALLED)
	$(call run_parts,benchmarks,$(or $(PARTS),$(BENCHMARKS)))

install: $(INSTALLED)

# Pins the dependencies that are new in pyproject.toml, drops those that are gone, and keeps every other version.
# To change a version, edit its line in constraints.txt first.
lock: $(INSTALLED)
	$(BIN)/python deploy/lock.py
	touch $(INSTALLED)

# torch goes first, so that nothing that depends on it chooses another build. karawun declares a newer Python than it needs.
$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) torch==2.13.0
	$(INSTALL) --editable '.[dev]'
	$(INSTALL) --no-deps --ignore-requires-python karawun==0.2.6.0
	touch $@
