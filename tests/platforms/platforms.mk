# make test-portable   the endpoint, C and Python tests on the portable back end

CHECKS += test-portable
.PHONY: test-portable

# Always the debug build, so that it never takes the place of one that is about to be installed.
test-portable:
	cargo test $(CARGO_FLAGS) --features portable --test endpoint
	+$(MAKE) --no-print-directory PROFILE=dev FEATURES='$(FEATURES) portable' test-c test-python
