# make test-python   the Python package's tests; PYTEST holds more arguments for pytest

PYTHON_SOURCES += python/mockets
CHECKS += test-python
.PHONY: test-python

test-python: $(TOOLS)/.installed | library
	MOCKETS_LIBRARY=$(LIBRARY_DIR)/libmockets.so PYTHONPATH=$(abspath python) \
	    $(TOOLS)/pytest -q python/tests $(PYTEST)
