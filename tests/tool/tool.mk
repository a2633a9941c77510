# make tool            the mockets command, with its manual pages and completions
# make test-tool       runs that command
# make test-dissector  runs tshark with src/wireshark/mockets.lua

TOOL_FILES := $(LIBRARY_DIR)/tool-files

CHECKS += test-tool test-dissector
.PHONY: tool test-tool test-dissector

all: tool

tool: | library
	cargo build $(CARGO_FLAGS) --bin mockets --profile $(PROFILE)
	@mkdir -p $(TOOL_FILES)
	$(LIBRARY_DIR)/mockets manual $(TOOL_FILES)
	set -e; for shell in bash fish zsh; do \
	    $(LIBRARY_DIR)/mockets completions $$shell >$(TOOL_FILES)/mockets.$$shell; done

test-tool: tool $(TOOLS)/.installed
	$(RUN_PYTEST) tests/tool --ignore tests/tool/test_dissector.py

test-dissector: tool $(TOOLS)/.installed
	if command -v tshark >/dev/null; then $(RUN_PYTEST) tests/tool/test_dissector.py; \
	else scripts/skip 'the Wireshark dissector' tshark; fi
