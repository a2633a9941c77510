# make          the libraries and the mockets command, in target/release
# make demo     sends messages over a simulated bad link, and shows what happened
# make examples the programs of c-examples/, in build/examples
# make test     every check; `make test CHECKS=test-c` runs only some
# make bench    compares Mockets with other transports over emulated links (needs root)
# make fuzz     feeds bad input to the parsers for 10 minutes; see docs/fuzzing.md
# make header   refreshes include/mockets.h after a change in src/ffi
# make format   formats the Rust and Python sources
#
# PROFILE=dev links C and C++ programs against the debug build, which compiles sooner. `make test`
# does so by itself, and `make test PROFILE=release` tests the build that is installed.
# DTLS is built in if OpenSSL's headers are installed; FEATURES= leaves it out.
# TARGET= cross-builds, and WITHOUT= leaves parts out; see docs/platforms.md.

include packaging/target.mk

PROFILE ?= release
FEATURES ?= $(shell $(PKG_CONFIG) --atleast-version=1.1.1 openssl 2>/dev/null && echo dtls)
ifneq ($(WITHOUT),)
export MOCKETS_WITHOUT := $(WITHOUT)
endif
CARGO_FLAGS := $(strip --locked --features '$(FEATURES)' $(TARGET:%=--target %))
TARGET_DIR := $(abspath $(or $(CARGO_TARGET_DIR),target))
LIBRARY_DIR := $(TARGET_DIR)/$(TARGET:%=%/)$(patsubst dev,debug,$(PROFILE))
HEADERS := $(wildcard include/*.h include/*/*.h)

CFLAGS ?= -O2 -g
CXXFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror
COMPILE_C = $(CC) -std=c99 -pedantic -D_POSIX_C_SOURCE=200809L $(WARNINGS) -Iinclude $(CFLAGS)
COMPILE_CXX = $(CXX) -std=c++11 $(WARNINGS) -Iinclude $(CXXFLAGS)
LINK_MOCKETS = $(LDFLAGS) -pthread -L$(LIBRARY_DIR) -Wl,-rpath,$(LIBRARY_DIR) -lmockets \
    $(if $(filter static,$(SYSTEM)),-static)
# A program that depends on this file is linked again when PROFILE or TARGET changes.
LINKED_TO := build/linked-to-$(PROFILE)$(TARGET:%=-%)
EXAMPLES := $(addprefix build/examples/,$(basename $(notdir $(wildcard c-examples/*.c c-examples/*.cpp))))

PYTHON ?= python3
TOOLS := build/tools/bin
# Tests find the build through these variables. PYTEST holds more arguments, such as `-k NAME`.
pytest_on = MOCKETS_LIBRARY='$1/libmockets.$(SHARED_SUFFIX)' MOCKETS_TOOL='$(LIBRARY_DIR)/mockets' \
    PYTHONPATH='$(abspath python):$(abspath scripts)' $(TOOLS)/pytest -p report_skips --quiet $(PYTEST)
RUN_PYTEST = $(call pytest_on,$(LIBRARY_DIR))
# What mypy checks. Ruff finds its files itself.
PYTHON_SOURCES := benches/compare scripts/import_cycles.py scripts/report_skips.py

# Each part has its rules in a .mk file beside it, which adds its checks to this list. One that
# cannot run on some machine calls `scripts/skip WHAT NEED` there; .ci/run installs what it needs.
CHECKS += test-format test-clippy test-python-style test-imports test-rust

.PHONY: library examples demo test header format clean
.PHONY: test-build test-format test-clippy test-python-style test-imports test-rust
.DELETE_ON_ERROR:

library:
	cargo build $(CARGO_FLAGS) --lib --profile $(PROFILE)

examples: $(EXAMPLES)

demo: build/examples/demo
	@$<

build/examples/%: c-examples/%.c $(HEADERS) $(LINKED_TO) | library
	@mkdir -p $(@D)
	$(COMPILE_C) -o $@ $< $(LINK_MOCKETS)

build/examples/%: c-examples/%.cpp $(HEADERS) $(LINKED_TO) | library
	@mkdir -p $(@D)
	$(COMPILE_CXX) -o $@ $< $(LINK_MOCKETS)

$(LINKED_TO):
	@mkdir -p $(@D) && rm -f build/linked-to-* && touch $@

# The Rust tests need the debug build anyway, and it checks arithmetic and assertions.
TEST_PROFILE := $(if $(filter file,$(origin PROFILE)),dev,$(PROFILE))

# These mostly wait on real time, so they run beside the others, the longest first. Whatever two
# checks at once could both build belongs to test-build.
WAITING_CHECKS := test-tool test-release test-portable test-roaming test-python test-c

test:
	+@MAKE='$(MAKE) PROFILE=$(TEST_PROFILE)' scripts/run-checks \
	    '$(filter-out $(WAITING_CHECKS),$(CHECKS))' '$(filter $(CHECKS),$(WAITING_CHECKS))'

test-build: all examples build/tests/api-tests $(TOOLS)/.installed

test-format:
	cargo fmt --check

test-clippy:
	cargo clippy $(CARGO_FLAGS) --all-targets -- -D warnings
	MOCKETS_WITHOUT=classic-mobility,companions,compression \
	    cargo clippy --locked --lib --no-default-features -- -D warnings

test-rust:
	cargo test $(CARGO_FLAGS) --no-fail-fast
	@$(if $(filter dtls,$(FEATURES)),,scripts/skip DTLS "libssl-dev and pkg-config")

test-python-style: $(TOOLS)/.installed
	$(TOOLS)/ruff check
	$(TOOLS)/ruff format --check
	$(TOOLS)/mypy --strict $(PYTHON_SOURCES)

test-imports: $(TOOLS)/.installed
	$(PYTHON) scripts/import_cycles.py src python/mockets
	$(RUN_PYTEST) tests/scripts

$(TOOLS)/.installed: scripts/python-tools.txt
	scripts/install-python-tools $(PYTHON) build/tools $<

format: $(TOOLS)/.installed
	cargo fmt
	$(TOOLS)/ruff format

header:
	cp "$$(cargo check $(CARGO_FLAGS) --lib --message-format=json-render-diagnostics \
	    | sed -n 's|.*"out_dir":"\([^"]*/mockets-[0-9a-f]*/out\)".*|\1|p')/mockets.h" include/

clean:
	cargo clean
	rm -rf build

include benches/bench.mk
include tests/c/c.mk
include tests/docs/docs.mk
include tests/legacy/legacy.mk
include python/python.mk
include packaging/install.mk
include tests/cpp/cpp.mk
include tests/roaming/roaming.mk
include tests/tool/tool.mk
include src/sim/simulate.mk
include src/fuzz/fuzz.mk
include tests/stress/stress.mk
include tests/release/release.mk
include tests/platforms/platforms.mk
