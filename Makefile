PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
READY := .venv/.ready
SIMULATORS := .venv/.simulators

.PHONY: demo test test-system test-chaos lint firmware results bench

demo: $(INSTALLED)
	$(BIN)/hilctl run printhead

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal

# The slow tests: long runs, the simulated board and real processes. Many run in real time, so
# one at a time. .ci/run lists the packages that they need.
test-system: $(READY)
	$(BIN)/pytest -m system

# The long form of the test that sends a daemon random commands between random faults.
test-chaos: $(READY)
	HILCTL_CHAOS_STEPS=2000 $(BIN)/pytest -m system -s tests/safety/test_chaos.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

firmware:
	$(MAKE) -C drivers/firmware

results: $(READY)
	for script in examples/thesis/*.py examples/laws/*.py examples/ejet/*.py; do $(BIN)/python $$script || exit 1; done

bench: $(SIMULATORS)
	status=0; for script in $(filter-out %/timing.py,$(wildcard benchmarks/*.py)); do \
		$(BIN)/python $$script || status=1; done; exit $$status

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

# With the tools and the extras that the tests need.
$(READY): $(INSTALLED)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# The parts of rotorpy that the benchmarks use need only numpy and scipy.
$(SIMULATORS): $(READY)
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/pip install --quiet --no-deps "rotorpy>=3.0"
	touch $@
