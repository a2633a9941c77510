# make test-docs   the links, commands and examples of README.md and docs/

CHECKS += test-docs
.PHONY: test-docs

test-docs: tool $(TOOLS)/.installed
	COMPILE_C='$(COMPILE_C)' COMPILE_CXX='$(COMPILE_CXX)' LINK_MOCKETS='$(LINK_MOCKETS)' \
	    $(RUN_PYTEST) tests/docs
