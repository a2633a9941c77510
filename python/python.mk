# make test-python           the Python package's tests
# make test-python-install   installs it from the checkout, a wheel and a git URL
# make bench-python          its messages a second, against Python's own TCP sockets
# make bench-gateway         the gateway example over a bad link (needs root)

PYTHON_SOURCES += python/mockets python/examples python/benches python/build_hook.py
CHECKS += test-python test-python-install
.PHONY: test-python test-python-install bench-python bench-gateway

RUN_PYTHON_BENCH = MOCKETS_LIBRARY=$(BENCH_LIBRARY_DIR)/libmockets.so PYTHONPATH=$(abspath python) $(PYTHON)

test-python: $(TOOLS)/.installed | library
	$(RUN_PYTEST) python/tests

# With the features of `library`, Cargo finds that build fresh.
test-python-install: $(TOOLS)/.installed | library
	CARGO_TARGET_DIR=$(TARGET_DIR) MOCKETS_PROFILE=$(PROFILE) \
	    MOCKETS_FEATURES='default $(FEATURES)' python/check-install $(TOOLS)

bench-python: bench-library
	$(RUN_PYTHON_BENCH) python/benches/loopback.py

bench-gateway: bench-library $(BENCH_BUILD)/link
	$(RUN_PYTHON_BENCH) python/benches/bad_link.py $(BENCH_BUILD)/link
