# make test-roaming   real changes of address, narrow paths and several radios, between network
#                     namespaces that exist only during the test

CHECKS += test-roaming
.PHONY: test-roaming

test-roaming: $(TOOLS)/.installed | library
	@if unshare --net ip link add name near type veth peer name far 2>/dev/null; then \
	    $(RUN_PYTEST) tests/roaming; \
	else scripts/skip "address changes between network namespaces" "root and iproute2"; fi
