# Each target installs what it needs into .venv, from the versions locked in requirements/.

PYTHON ?= python3
VENV ?= .venv
# Passed on to `spirofhir serve` by `make run`, to pytest by `make test` and to uv by `make lock`.
ARGS ?=

BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python
LOCK := $(BIN)/uv pip compile --quiet --generate-hashes --universal --python-version 3.11 \
	--custom-compile-command "make lock" $(ARGS)
# A file's tests stay in one process, so that each module builds its fixtures once.
PYTEST := pytest --numprocesses auto --maxprocesses 8 --dist loadfile $(ARGS)
TOOLS := .cache/tools/installed
COVERAGE := .cache/coverage.json
BRANCH_FLOOR_PCT := 95

# Without cached bytecode, each server and command that a test starts compiles its modules anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test coverage lint format tools optional-tools lock

run: $(VENV)/runtime.installed
	$(BIN)/spirofhir serve $(ARGS)

test: $(VENV)/dev.installed optional-tools
	$(BIN)/$(PYTEST)

# SlipCover breaks pytest's import of the `tests` folder, unless -p has imported it first.
coverage: $(VENV)/dev.installed optional-tools
	@mkdir -p $(dir $(COVERAGE)) && rm -f $(COVERAGE)
	$(BIN)/slipcover --out $(COVERAGE) -m $(PYTEST) -p tests.support
	$(BIN)/python .ci/coverage_floor.py $(COVERAGE) $(BRANCH_FLOOR_PCT)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/dev.installed
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

tools: $(TOOLS)

optional-tools: $(VENV)/dev.installed
	@$(MAKE) --silent tools || echo "make tools failed, so the tests that need its checkers will skip."

lock: $(VENV)/build.installed
	$(LOCK) --group build -o requirements/build.txt
	$(LOCK) pyproject.toml -o requirements/runtime.txt
	$(LOCK) pyproject.toml --extra dev -c requirements/runtime.txt -c requirements/build.txt \
		-o requirements/dev.txt

$(VENV)/build.installed: requirements/build.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: name one, as in make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -qq --disable-pip-version-check --require-hashes -r $<
	@touch $@

$(VENV)/%.installed: requirements/%.txt pyproject.toml $(VENV)/build.installed
	$(INSTALL) --require-hashes -r $<
	$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@

$(TOOLS): .ci/install_tools.py .ci/tools.txt .ci/fhir-server/package-lock.json | $(VENV)/build.installed
	$(BIN)/python .ci/install_tools.py
	@touch $@
