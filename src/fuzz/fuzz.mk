# docs/fuzzing.md lists the targets. `make test` runs a few seeds of each.
FUZZ_TARGET ?=
FUZZ_SECONDS ?= 600

.PHONY: fuzz

# Not in release mode, where arithmetic may overflow unnoticed.
fuzz:
	FUZZ_SECONDS=$(FUZZ_SECONDS) cargo test $(CARGO_FLAGS) --lib --bins --no-fail-fast \
	    fuzz::targets::$(FUZZ_TARGET) -- --nocapture
