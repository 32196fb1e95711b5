PYTHON ?= python3
# More extras to install, such as EXTRAS=cuda13 or EXTRAS=torch,cuda12.
EXTRAS ?=
ARGS ?=

comma := ,
environment = .venv-$(1)$(if $(EXTRAS),-$(subst $(comma),-,$(EXTRAS)))
extras_demo := jax
extras_dev := test,lint,docs
extras_bench := bench
DEMO := $(call environment,demo)
DEV := $(call environment,dev)
BENCH := $(call environment,bench)

.PHONY: demo test test-slow test-sim lint docs bench bench-scale bench-counts clean

demo: $(DEMO)/installed
	$(DEMO)/bin/python -m xdsp

# Two test processes share the cores, so BLAS gets one each.
PYTEST := OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(DEV)/bin/pytest -n 2 --dist worksteal

test: $(DEV)/installed
	$(PYTEST) -m "not slow" $(ARGS)

# Long sweeps, what compiles many programs on JAX or PyTorch, and mypy on a page of user code.
test-slow: $(DEV)/installed
	$(PYTEST) -m slow $(ARGS)

# The real CuPy on a simulated driver. It needs EXTRAS=sim and g++, and says so if it must skip.
test-sim: $(DEV)/installed
	$(PYTEST) --backend cupy-sim $(ARGS)

lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy

docs: $(DEV)/installed
	$(DEV)/bin/mkdocs build --strict

bench: $(BENCH)/installed
	$(BENCH)/bin/python -m benchmarks $(ARGS)

bench-scale: $(BENCH)/installed
	$(BENCH)/bin/python -m benchmarks.scale $(ARGS)

bench-counts: $(BENCH)/installed
	$(BENCH)/bin/python -m benchmarks.counts $(ARGS)

clean:
	rm -rf .venv-* dist site

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable \
		".[$(extras_$(firstword $(subst -, ,$*)))$(if $(EXTRAS),$(comma)$(EXTRAS))]" $(PINS)
	touch $@
