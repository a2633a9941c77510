# `make bench` compares Mockets with other transports; BENCH holds the script's arguments
# (`make bench BENCH=--help`), and RECORDINGS names the folder with the recordings of real links.
# See docs/performance.md.

BENCH_BUILD := build/bench
BENCH_LIBRARY_DIR := $(TARGET_DIR)/release
BENCH_PEERS := --manifest-path benches/peers/Cargo.toml
BENCH_PEERS_BUILD := $(BENCH_PEERS) --release --locked --target-dir $(BENCH_BUILD)/peers
BENCH_FLAGS := -O2 $(WARNINGS)
BENCH_HEADERS := $(wildcard benches/workload/*.h)
BENCH_OBJECTS := $(patsubst benches/workload/%.cpp,$(BENCH_BUILD)/%.o,$(wildcard benches/workload/*.cpp))
BENCH_LINK = $(CXX) -std=c++11 $(BENCH_FLAGS) -pthread -o $@ $(filter %.cpp %.o %.a,$^)
BENCH_PYTHON := PYTHONPATH=benches $(PYTHON)

CHECKS += test-bench
PYTHON_SOURCES += benches/tunnel/work.py

.PHONY: bench bench-companions bench-library bench-programs test-bench

bench: bench-programs
	@$(BENCH_PYTHON) -m compare $(if $(RECORDINGS),--recordings '$(RECORDINGS)') $(BENCH)

# The table in docs/companions.md.
bench-companions:
	@cargo test $(CARGO_FLAGS) --quiet --lib mrp::tests::table -- --ignored --nocapture

# Always the release build, whatever PROFILE says.
bench-library:
	cargo build $(CARGO_FLAGS) --lib --bin mockets --release
	@mkdir -p $(BENCH_BUILD) && ln -sf $(BENCH_LIBRARY_DIR)/mockets $(BENCH_BUILD)/

# A peer that cannot be built costs only its columns.
bench-programs: $(addprefix $(BENCH_BUILD)/,link workload-tcp workload-mockets)
	@if echo '#include <enet/enet.h>' | $(CXX) -E -x c++ - >/dev/null 2>&1; \
	then $(MAKE) --no-print-directory $(BENCH_BUILD)/workload-enet; \
	else echo "SKIPPED: ENet (needs libenet-dev)"; fi
	@for program in kcptun-client sshd; do rm -f $(BENCH_BUILD)/$$program; \
	    if found=$$(command -v $$program); then ln -s "$$found" $(BENCH_BUILD)/; \
	    else echo "SKIPPED: a tunnel to compare with (needs $$program)"; fi; done
	@if cargo build $(BENCH_PEERS_BUILD); \
	then cargo clippy $(BENCH_PEERS_BUILD) -- -D warnings && $(MAKE) --no-print-directory $(BENCH_BUILD)/workload-peers; \
	else echo "SKIPPED: QUIC and KCP (cargo could not build benches/peers)"; rm -f $(BENCH_BUILD)/workload-peers; fi

test-bench: $(BENCH_BUILD)/link $(BENCH_BUILD)/replay $(BENCH_BUILD)/workload-tcp
	cargo fmt $(BENCH_PEERS) --check
	$(BENCH_PYTHON) -m unittest discover --quiet --start-directory benches/tests

$(BENCH_BUILD)/link: benches/link/main.c
$(BENCH_BUILD)/replay: benches/tests/replay.c
$(BENCH_BUILD)/link $(BENCH_BUILD)/replay: $(filter-out %/main.c,$(wildcard benches/link/*.[ch]))
	@mkdir -p $(@D)
	$(CC) -std=c11 $(BENCH_FLAGS) -o $@ $(filter %.c,$^) -lm

$(BENCH_OBJECTS): $(BENCH_BUILD)/%.o: benches/workload/%.cpp $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(CXX) -std=c++11 $(BENCH_FLAGS) -c -o $@ $<

$(BENCH_BUILD)/workload-mockets: benches/workload/transports/mockets.cpp $(BENCH_OBJECTS) $(HEADERS) | bench-library
	$(BENCH_LINK) -Iinclude -L$(BENCH_LIBRARY_DIR) -Wl,-rpath,$(BENCH_LIBRARY_DIR) -lmockets

$(BENCH_BUILD)/workload-tcp: benches/workload/transports/tcp.cpp $(BENCH_OBJECTS)
	$(BENCH_LINK)

$(BENCH_BUILD)/workload-enet: benches/workload/transports/enet.cpp $(BENCH_OBJECTS)
	$(BENCH_LINK) -lenet

$(BENCH_BUILD)/workload-peers: benches/workload/transports/peers.cpp $(BENCH_OBJECTS) $(BENCH_BUILD)/peers/release/libpeers.a
	$(BENCH_LINK) -ldl
