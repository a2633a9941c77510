# make test-python           the Python package's tests; PYTEST holds more arguments for pytest
# make test-python-install   installs it from the checkout, a wheel and a git URL
# make bench-python          its messages a second, against Python's own TCP sockets
# make bench-gateway         the gateway example over a bad link (needs root)

PYTHON_SOURCES += python/mockets python/examples python/benches python/build_hook.py
CHECKS += test-python test-python-install
.PHONY: test-python test-python-install bench-python bench-gateway

python_with = MOCKETS_LIBRARY=$(1)/libmockets.so PYTHONPATH=$(abspath python)

test-python: $(TOOLS)/.installed | library
	$(call python_with,$(LIBRARY_DIR)) $(TOOLS)/pytest -q python/tests $(PYTEST)

# With the features of `library`, Cargo finds that build fresh.
test-python-install: $(TOOLS)/.installed | library
	CARGO_TARGET_DIR=$(TARGET_DIR) MOCKETS_PROFILE=$(PROFILE) \
	    MOCKETS_FEATURES='default $(FEATURES)' python/check-install $(TOOLS)

bench-python: bench-library
	$(call python_with,$(BENCH_LIBRARY_DIR)) $(PYTHON) python/benches/loopback.py

bench-gateway: bench-library $(BENCH_BUILD)/link
	$(call python_with,$(BENCH_LIBRARY_DIR)) $(PYTHON) python/benches/bad_link.py $(BENCH_BUILD)/link
