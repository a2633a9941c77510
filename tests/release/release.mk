# make test-release   programs, peers and files of an earlier release still work; see docs/installing.md

# The release that today's code must keep its promises to.
RELEASE := 8f84c62
RELEASE_CACHE ?= $(TARGET_DIR)/releases
RELEASE_DIR := $(abspath $(RELEASE_CACHE))/$(RELEASE)$(if $(filter dtls,$(FEATURES)),-dtls)

CHECKS += test-release
.PHONY: test-release

ifeq ($(shell git cat-file -t '$(RELEASE)' 2>/dev/null),commit)
test-release: $(RELEASE_DIR)/.built tool $(C_WRAPPER) $(TOOLS)/.installed
	RELEASE_DIR='$(RELEASE_DIR)' FEATURES='$(FEATURES)' $(RUN_PYTEST) tests/release
else
test-release:
	@scripts/skip 'the release $(RELEASE)' 'a git clone with its full history'
endif

$(RELEASE_DIR)/.built: | tool
	+MAKE='$(MAKE)' tests/release/build $(RELEASE) '$(@D)' '$(LIBRARY_DIR)' $(PROFILE) '$(FEATURES)'
	@touch $@
