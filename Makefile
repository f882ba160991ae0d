PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -q --numprocesses 2 --dist worksteal

OLDEST_EXTRAS := aer,cirq,dask,ldpc,plot
# What runs on the oldest dependencies: something of every package and of every extra that is installed there.
OLDEST_TESTS := \
	tests/core/algebra/test_pauli_channels.py \
	tests/core/analysis/test_plots.py \
	tests/core/mitigation/test_statistics.py::test_shots_that_all_agree_still_get_an_error_bar \
	tests/core/execution/test_workers.py::test_a_killed_worker_loses_nothing \
	tests/stim_plugin/test_cirq_conversion.py \
	tests/stim_plugin/test_classifiers.py::test_confidence_foretells_failure_and_depends_on_the_syndrome_alone \
	tests/cli/test_cluster.py::test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed \
	tests/stim_plugin/test_estimate.py::test_every_observable_is_recovered \
	tests/stim_plugin/test_sinter.py::test_each_observable_gets_an_estimate \
	tests/qiskit_plugin/test_estimator.py::test_broadcasting_and_parameter_expressions \
	tests/qiskit_plugin/test_estimator.py::test_what_cannot_be_done_is_named \
	tests/qiskit_plugin/test_passes.py::test_a_users_five_qubit_code_runs_on_aer \
	tests/qiskit_plugin/test_passes.py::test_gadgets_survive_every_optimization_level \
	tests/qiskit_plugin/test_passes.py::test_the_stage_plugins_encode_and_mitigate

CHECK_PYTHON = $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "SALEM needs Python 3.11 or later: make PYTHON=/path/to/python")'

# Installs into the target's venv. uv ignores pip's configuration, so it is handed pip's indexes and certificates, and
# told to choose among the indexes as pip does.
UV_INSTALL = ( \
	config=$$($(@D)/bin/python -m pip config list); \
	pass() { for section in global install :env:; do \
		value=$$(printf '%s\n' "$$config" | sed -n "s/^$$section\.$$1='\(.*\)'$$/\1/p" | sed 's/\\n/ /g'); \
		[ -z "$$value" ] || export "$$2=$$value"; \
	done; }; \
	pass index-url UV_INDEX_URL; pass extra-index-url UV_EXTRA_INDEX_URL; pass cert SSL_CERT_FILE; \
	$(@D)/bin/uv pip install --quiet --python $(@D)/bin/python --index-strategy unsafe-best-match $(1) )

# Compiling every installed module would take most of the setup's time, so only those that get imported are compiled.
# Their bytecode must be kept, or each process would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo docs lint test test-slow test-oldest bench

setup: .venv/installed

# uv is many times faster. pip takes over where uv has no build, or needs more of pip's configuration.
.venv/installed: pyproject.toml
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv .venv
	@echo "Installing SALEM and its extras into .venv"
	@$(BIN)/python -m pip install --quiet uv && $(call UV_INSTALL,--editable '.[all]') \
		|| $(BIN)/python -m pip install --quiet --editable '.[all]'
	$(BIN)/python -c 'import salem_qiskit, salem_stim'
	touch $@

# Starts empty, as uv would keep any installed version that is allowed. The ibm extra needs a newer Qiskit than the
# oldest, and the test tools have no lower bounds.
.venv-oldest/installed: pyproject.toml
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv --clear .venv-oldest
	$(@D)/bin/python -m pip install --quiet uv
	@echo "Installing the oldest dependencies that pyproject.toml allows into .venv-oldest"
	@$(call UV_INSTALL,--resolution lowest-direct --editable '.[$(OLDEST_EXTRAS)]')
	@$(call UV_INSTALL,hypothesis pytest pytest-xdist)
	touch $@

demo: setup
	$(BIN)/python examples/demo.py

# Starts empty, as a page that is not built again gives no warning.
docs: setup
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/docs/doctrees . build/docs/html
	@echo "Open build/docs/html/index.html"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "not slow"

test-slow: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/$(PYTEST) -m slow

# The kernels get a cache of their own, or the two versions of numba would overwrite each other's.
test-oldest: .venv-oldest/installed
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR="$(CURDIR)/.venv-oldest/numba" .venv-oldest/bin/$(PYTEST) -m "not slow" $(OLDEST_TESTS)

bench: setup
	set -e; for script in benchmarks/bench_*.py; do $(BIN)/python $$script; done
