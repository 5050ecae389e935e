PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

# Each is a module in benchmarks/ or benchmarks/validation/. Choose some with `make bench PARTS="run peer"`.
BENCHMARKS := run peer methods pathways receive assembly intake console
VALIDATIONS := tip robustness real corrections seed methods pathways node

.PHONY: demo test lint validate validate-tests bench install

demo: $(INSTALLED)
	$(BIN)/consult-node demo

test: $(INSTALLED)
	$(BIN)/pytest

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A part that misses a target fails the whole, but only after the others have run.
run_parts = @failed=; for part in $(2); do echo "== $$part"; $(BIN)/python -m $(1).$$part || failed="$$failed $$part"; done; \
	test -z "$$failed" || { echo "Missed:$$failed"; exit 1; }

validate: $(INSTALLED) $(if $(PARTS),,validate-tests)
	$(call run_parts,benchmarks.validation,$(or $(PARTS),$(VALIDATIONS)))

validate-tests: $(INSTALLED)
	$(BIN)/pytest -m validate

bench: $(INSTALLED)
	$(call run_parts,benchmarks,$(or $(PARTS),$(BENCHMARKS)))

install: $(INSTALLED)

# torch goes first, so that nothing that depends on it chooses another build. karawun declares a newer Python than it needs.
$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/pip install --quiet --no-deps --ignore-requires-python karawun==0.2.6.0
	touch $@
