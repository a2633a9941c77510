# make test-companions   the C APIs of Airhook and MRP
# make bench-companions  the table in docs/companions.md

COMPANION_TESTS := $(patsubst %.c,build/%,$(wildcard tests/companions/*.c))

CHECKS += test-companions
.PHONY: test-companions bench-companions

build/tests/companions/%: tests/companions/%.c tests/companions/check.h $(HEADERS) | library
	@mkdir -p $(@D)
	$(COMPILE_C) $< -o $@ $(LINK_MOCKETS)

test-companions: $(COMPANION_TESTS)
	$(COMPILE_CXX) -fsyntax-only -x c++ include/airhook.h
	$(COMPILE_CXX) -fsyntax-only -x c++ -DRSOCKET_SIMULATE_LOSS include/rsocket.h
	set -e; for test in $^; do echo $$test; $$test; done

bench-companions:
	@cargo test $(CARGO_FLAGS) --quiet --lib mrp::tests::table -- --ignored --nocapture
