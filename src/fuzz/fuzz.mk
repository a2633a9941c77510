# docs/fuzzing.md lists the targets. `make test` runs a few seeds of each.
FUZZ_TARGET ?=
FUZZ_SECONDS ?= 600

FUZZ = FUZZ_SECONDS=$(FUZZ_SECONDS) cargo test $(CARGO_FLAGS) fuzz::targets::$(FUZZ_TARGET)

.PHONY: fuzz fuzz-library fuzz-tool

# Not in release mode, where arithmetic may overflow unnoticed.
fuzz:
	+@$(MAKE) --no-print-directory -j2 fuzz-library fuzz-tool

fuzz-library:
	$(FUZZ) --lib -- --nocapture --test-threads 8

fuzz-tool:
	$(FUZZ) --bin mockets -- --nocapture --test-threads 8
