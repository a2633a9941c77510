CHECKS += test-c

.PHONY: test-c

test-c: build/tests/api-tests examples $(TOOLS)/.installed
	$(TOOLS)/pytest --quiet tests/test_c_api.py tests/test_examples.py

build/tests/api-tests: $(wildcard tests/c/*.[ch]) include/mockets.h $(LINKED_TO) | library
	@mkdir -p $(@D)
	$(COMPILE_C) -o $@ $(filter %.c,$^) $(LINK_MOCKETS)
