# make test-portable    the endpoint, C and Python tests on the portable back end
# make test-platforms   each platform whose toolchain is installed; see docs/platforms.md

CHECKS += test-portable
.PHONY: test-portable test-platforms

# Always the debug build, so that it never takes the place of one that is about to be installed.
test-portable:
	cargo test $(CARGO_FLAGS) --features portable --test endpoint
	+$(MAKE) --no-print-directory PROFILE=dev FEATURES='$(FEATURES) portable' test-c test-python

test-platforms: $(TOOLS)/.installed
	$(TOOLS)/pytest --verbose -rs $(PYTEST) tests/platforms
