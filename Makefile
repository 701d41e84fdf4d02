# Each target sets up the virtual environment that it needs. Only Python 3.11+ and a C++17
# compiler must be there already.
PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard native/*)
# This environment only runs here, so it needs no kernels for other processors.
INSTALL := $(BIN)/pip install -q -C cmake.define.PIXMELD_LOCAL=ON

.PHONY: demo studio test lint sanitize test-oldest benchmarks experiments

demo: .venv/installed
	@mkdir -p out
	$(BIN)/pixmeld fuse examples/focus -o out/focus.jpg
	$(BIN)/pixmeld fuse examples/thermal -o out/thermal.jpg
	$(BIN)/pixmeld fuse examples/exposure -o out/exposure.jpg
	@echo "The results are in $(CURDIR)/out, and their sources in $(CURDIR)/examples."

studio: .venv/installed
	$(BIN)/pixmeld studio examples -o out/studio

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(BIN)/pip install -q focusweave
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python benchmarks/run.py

experiments: .venv/installed-dev
	$(BIN)/python -m experiments

# The kernels under AddressSanitizer and UBSan; needs GCC. Python itself never frees everything.
sanitize:
	$(PYTHON) -m venv .venv-sanitize
	.venv-sanitize/bin/pip install -q '.[dev]' -C cmake.define.PIXMELD_SANITIZE=ON
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 .venv-sanitize/bin/python -m pytest -q --capture=sys \
		$$(find tests -name "test_*kernels.py") tests/methods/test_contracts.py

# The tests with each dependency at its declared lower bound, which means OpenCV 4.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^dev /p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > .venv-oldest/constraints.txt
	.venv-oldest/bin/pip install -q -c .venv-oldest/constraints.txt '.[dev]'
	.venv-oldest/bin/python -m pytest -q -n auto

.venv/installed: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@$(BIN)/python -m compileall -q src
	@touch $@

.venv/installed-dev: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv
	$(INSTALL) -e '.[dev]'
	@$(BIN)/python -m compileall -q src
	@touch .venv/installed $@
