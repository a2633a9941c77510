# make test-stress    real processes under strain, at small sizes; see docs/reliability.md
# make stress         the same at full size
# make soak           20 minutes of traffic over changing links (needs root)
# make bench-limits   time and memory at 1 and 10 times the work (needs root)
# make test-valgrind  the example programs under Valgrind

CHECKS += test-stress test-valgrind
.PHONY: test-stress test-valgrind stress soak bench-limits

STRESS := build/tests/stress-tests
STRESS_HELPERS := build/tests/clock_step.so build/tests/thread_locals.so build/tests/unload
# Freed blocks in each thread's cache, up to 230 KiB a thread, would count as memory in use.
EXACT_HEAP := GLIBC_TUNABLES=glibc.malloc.tcache_count=0

test-stress: $(STRESS) $(STRESS_HELPERS) $(TOOLS)/.installed
	$(EXACT_HEAP) $(RUN_PYTEST) tests/stress/test_stress.py

stress:
	+FULL_SIZE=1 $(MAKE) test-stress PYTEST="--capture=no --verbose -k 'not soak'"

soak: $(STRESS)
	$(EXACT_HEAP) FULL_SIZE=1 $(STRESS) as_root_soak

bench-limits: $(STRESS) tool $(TOOLS)/.installed
	$(STRESS) bench_limits
	$(STRESS) bench_hub
	$(RUN_PYTEST) --capture=no tests/tool/bench_limits.py

test-valgrind: examples $(TOOLS)/.installed
	@if command -v valgrind >/dev/null; then $(RUN_PYTEST) tests/stress/test_valgrind.py; \
	else scripts/skip "the examples under Valgrind" valgrind; fi

$(STRESS): $(wildcard tests/stress/*.[ch] tests/c/harness.[ch]) $(HEADERS) $(LINKED_TO) | library
	@mkdir -p $(@D)
	$(COMPILE_C) -std=c11 -D_GNU_SOURCE -o $@ $(filter %.c,$^) $(LINK_MOCKETS)

build/tests/%.so: tests/stress/helpers/%.c
	@mkdir -p $(@D)
	$(COMPILE_C) -std=c11 -D_GNU_SOURCE -shared -fPIC -o $@ $<

build/tests/unload: tests/stress/helpers/unload.c include/mockets.h
	@mkdir -p $(@D)
	$(COMPILE_C) -std=c11 -D_GNU_SOURCE -o $@ $< -ldl
