# make test-c   the C APIs of Mockets, Airhook and MRP, and the example programs

CHECKS += test-c
.PHONY: test-c

test-c: build/tests/api-tests examples $(TOOLS)/.installed
	$(COMPILE_CXX) -fsyntax-only -x c++ include/airhook.h
	$(COMPILE_CXX) -fsyntax-only -x c++ -DRSOCKET_SIMULATE_LOSS include/rsocket.h
	$(RUN_PYTEST) tests/c

build/tests/api-tests: $(wildcard tests/c/*.[ch]) $(HEADERS) $(LINKED_TO) | library
	@mkdir -p $(@D)
	$(COMPILE_C) -o $@ $(filter %.c,$^) $(LINK_MOCKETS)
