# make tool            the mockets command, with its manual pages and completions
# make test-tool       runs that command
# make test-dissector  runs tshark with src/wireshark/mockets.lua

TOOL_FILES := $(LIBRARY_DIR)/tool-files

# The command writes its own manual pages, so a cross build also makes one that runs here.
HOST_TOOL := $(if $(TARGET),env -u CC -u CFLAGS -u AR -u RUSTFLAGS cargo run --locked --quiet --, \
    $(LIBRARY_DIR)/mockets)

CHECKS += test-tool test-dissector
.PHONY: tool test-tool test-dissector

all: tool

# musl-gcc gives even a static program a dynamic linker, which then crashes it.
tool: | library
ifeq ($(SYSTEM),static)
	cargo rustc $(CARGO_FLAGS) --bin mockets --profile $(PROFILE) -- -Clink-arg=-Wl,--no-dynamic-linker
else
	cargo build $(CARGO_FLAGS) --bin mockets --profile $(PROFILE)
endif
	@mkdir -p $(TOOL_FILES)
	$(HOST_TOOL) manual $(TOOL_FILES)
	set -e; for shell in bash fish zsh; do \
	    $(HOST_TOOL) completions $$shell >$(TOOL_FILES)/mockets.$$shell; done

test-tool: tool $(TOOLS)/.installed
	$(RUN_PYTEST) tests/tool --ignore tests/tool/test_dissector.py

test-dissector: tool $(TOOLS)/.installed
	if command -v tshark >/dev/null; then $(RUN_PYTEST) tests/tool/test_dissector.py; \
	else scripts/skip 'the Wireshark dissector' tshark; fi
