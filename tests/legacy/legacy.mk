# make test-legacy-encryption   MOCKETS_CONFIG encrypts an unchanged C++ program, and a program
#                               with its own OpenSSL does not crash

CHECKS += test-legacy-encryption
.PHONY: test-legacy-encryption

test-legacy-encryption: build/tests/legacy-echo $(TOOLS)/.installed
	$(RUN_PYTEST) tests/legacy

build/tests/legacy-echo: tests/legacy/echo.cpp $(HEADERS) $(LINKED_TO) | library
	@mkdir -p $(@D)
	$(COMPILE_CXX) -O0 -o $@ $< $(LINK_MOCKETS)
