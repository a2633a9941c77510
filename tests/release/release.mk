# make test-release   programs, peers and files of an earlier release still work; see docs/installing.md

# The release that today's code must keep its promises to.
RELEASE := 8f84c62
RELEASE_CACHE ?= $(TARGET_DIR)/releases
RELEASE_DIR := $(abspath $(RELEASE_CACHE))/$(RELEASE)$(if $(filter dtls,$(FEATURES)),-dtls)

CHECKS += test-release
.PHONY: test-release test-built-release

test-release:
	+@if git cat-file -e '$(RELEASE)^{commit}' 2>/dev/null; \
	then $(MAKE) --no-print-directory test-built-release; \
	else scripts/skip 'the release $(RELEASE)' 'a git clone with its full history'; fi

test-built-release: $(RELEASE_DIR)/.built tool $(C_WRAPPER) $(TOOLS)/.installed
	RELEASE_DIR='$(RELEASE_DIR)' FEATURES='$(FEATURES)' $(RUN_PYTEST) tests/release

$(RELEASE_DIR)/.built: | tool
	+MAKE='$(MAKE)' tests/release/build $(RELEASE) '$(@D)' '$(LIBRARY_DIR)' $(PROFILE) '$(FEATURES)'
	@touch $@
