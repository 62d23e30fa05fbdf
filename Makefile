# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
# For `make edge`: 64-bit Raspberry Pi OS, Bookworm and Trixie.
EDGE_MACHINE ?= aarch64
EDGE_PYTHONS ?= 3.11 3.13

.PHONY: install demo test test-quick lint surface edge benchmark benchmark-edge benchmark-fleet lock

install: .venv/has-base

demo: .venv/has-base
	$(BIN)/flexclear demo

test: .venv/has-dev
	@sh deploy/debian-packages.sh chromium:chromium mosquitto:mosquitto glpsol:glpk-utils mbpoll:mbpoll \
		systemd-analyze:systemd openssl:openssl \
		|| echo "Going on without them; the tests that need them are skipped."
	@# The tests start many processes. Where bytecode is not cached, each would compile the source anew.
	@$(BIN)/python -m compileall -q central edge_agent flexclear protocol
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# Without the browser's and the long tests; tests/conftest.py says which those are.
test-quick:
	@$(MAKE) --no-print-directory test ARGS='-m "not slow" $(ARGS)'

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# Rewrites tests/surface/snapshot/ and docs/schemas/, and says which changes break a user.
surface: .venv/has-dev
	$(BIN)/python -m tests.surface

edge: .venv/has-base
	PYTHON=$(abspath $(BIN))/python sh deploy/edge/build.sh dist $(EDGE_MACHINE) $(EDGE_PYTHONS)

benchmark: .venv/has-dev
	@sh deploy/debian-packages.sh glpsol:glpk-utils
	$(BIN)/python -m benchmarks $(ARGS)

benchmark-edge: .venv/has-dev
	@sh deploy/debian-packages.sh mosquitto:mosquitto
	$(BIN)/python -m benchmarks.edge $(ARGS)

benchmark-fleet: .venv/has-dev
	@sh deploy/debian-packages.sh mosquitto:mosquitto
	$(BIN)/python -m benchmarks.fleet $(ARGS)

# Needs uv. Run it after changing the dependencies in either pyproject.toml.
lock:
	uv export --quiet --no-header --no-emit-project --no-default-groups --group build -o requirements/base.txt
	uv export --quiet --no-header --no-emit-project --all-extras --all-groups -o requirements/dev.txt
	rm uv.lock
	uv pip compile --quiet --no-header --no-annotate --universal --generate-hashes --python-version 3.11 \
		--constraint requirements/base.txt deploy/edge/pyproject.toml -o requirements/edge.txt

$(BIN)/pip:
	@$(PYTHON) -c "import ensurepip" 2>/dev/null || sh deploy/debian-packages.sh :python3-venv
	$(PYTHON) -m venv .venv

.venv/has-%: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --require-hashes -r $<
	@# On all cores, unlike pip. A file that does not compile is one that is never imported.
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib 2>/dev/null || true
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@
