# The C++ classes and the legacy C wrapper. `make test-cpp ONLY=stream` runs the tests so named.

CHECKS += test-cpp test-cpp-headers test-c-wrapper
.PHONY: test-cpp test-cpp-headers test-c-wrapper

CPP_TESTS := $(filter-out %/signatures.cpp,$(wildcard tests/cpp/*.cpp))
FAKE_NOMADSUTIL := build/cpp/nomadsutil
NOMADSUTIL_NAMES := ConditionVariable DArray DArray2 EndianHelper FTypes InetAddr LList Logger \
    ManageableThread Mutex NLFLib OSThread ObjectDefroster ObjectFreezer ProxyDatagramSocket \
    Reader StrClass Thread UDPDatagramSocket Writer
FAKE_HEADERS := $(NOMADSUTIL_NAMES:%=$(FAKE_NOMADSUTIL)/%.h)

$(FAKE_HEADERS): tests/cpp/fake_nomadsutil.h
	@mkdir -p $(@D) && cp $< $@

build/cpp/carriers.o: $(FAKE_HEADERS)
build/cpp/carriers.o: NOMADSUTIL := -I$(FAKE_NOMADSUTIL)
build/cpp/%.o: tests/cpp/%.cpp tests/cpp/harness.h $(HEADERS)
	@mkdir -p $(@D)
	$(COMPILE_CXX) -O0 $(NOMADSUTIL) -c $< -o $@

test-cpp: $(CPP_TESTS:tests/%.cpp=build/%.o) | library
	$(CXX) $^ $(LINK_MOCKETS) -o build/cpp/tests
	build/cpp/tests $(ONLY)

test-cpp-headers: $(FAKE_HEADERS)
	CXX='$(CXX)' tests/cpp/check-headers $(FAKE_NOMADSUTIL)

test-c-wrapper: $(C_WRAPPER)
	@mkdir -p build/cpp
	$(COMPILE_C) -D_DEFAULT_SOURCE tests/cpp/wrapper.c $(LDFLAGS) -L$(LIBRARY_DIR) \
	    -Wl,-rpath,$(LIBRARY_DIR) -lMocketsCWrapper -o build/cpp/wrapper
	build/cpp/wrapper
