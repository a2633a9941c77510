# make test-portable    the endpoint, C and Python tests on the portable back end
# make test-platforms   each platform whose toolchain is installed; see docs/platforms.md

CHECKS += test-portable
.PHONY: test-portable test-platforms

# It is built apart, so that it never takes the place of the library that other checks are using.
PORTABLE_DIR := $(TARGET_DIR)/portable/$(notdir $(LIBRARY_DIR))
PORTABLE_FLAGS := $(CARGO_FLAGS) --no-default-features --features portable --profile $(PROFILE) \
    --target-dir $(TARGET_DIR)/portable
ON_PORTABLE := LD_LIBRARY_PATH='$(PORTABLE_DIR)'

test-portable: build/tests/api-tests examples $(TOOLS)/.installed
	[ -d '$(PORTABLE_DIR)' ] || scripts/copy-dependencies '$(LIBRARY_DIR)' '$(PORTABLE_DIR)'
	cargo build $(PORTABLE_FLAGS) --lib --test endpoint
	cargo test $(PORTABLE_FLAGS) --test endpoint
	$(ON_PORTABLE) ldd build/tests/api-tests | grep -F '$(PORTABLE_DIR)/libmockets'
	$(ON_PORTABLE) $(call pytest_on,$(PORTABLE_DIR)) tests/c
	$(ON_PORTABLE) $(call pytest_on,$(PORTABLE_DIR)) python/tests

test-platforms: $(TOOLS)/.installed
	$(TOOLS)/pytest --verbose -rs $(PYTEST) tests/platforms
