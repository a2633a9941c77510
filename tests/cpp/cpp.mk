# make test-cpp           the C++ classes; ONLY=stream runs the tests so named
# make test-cpp-headers   compiles the headers, and the original's signatures against them
# make test-c-wrapper     the legacy C wrapper

CHECKS += test-cpp test-cpp-headers test-c-wrapper
.PHONY: test-cpp test-cpp-headers test-c-wrapper

CPP_TESTS := $(filter-out %/signatures.cpp,$(wildcard tests/cpp/*.cpp))
FAKE_NOMADSUTIL := build/tests/cpp/nomadsutil
NOMADSUTIL_NAMES := ConditionVariable DArray DArray2 EndianHelper FTypes InetAddr LList Logger \
    ManageableThread Mutex NLFLib OSThread ObjectDefroster ObjectFreezer ProxyDatagramSocket \
    Reader StrClass Thread UDPDatagramSocket Writer
FAKE_HEADERS := $(NOMADSUTIL_NAMES:%=$(FAKE_NOMADSUTIL)/%.h)

$(FAKE_HEADERS): tests/cpp/fake_nomadsutil.h
	@mkdir -p $(@D) && cp $< $@

build/tests/cpp/carriers.o: $(FAKE_HEADERS)
build/tests/cpp/carriers.o: NOMADSUTIL := -I$(FAKE_NOMADSUTIL)
build/tests/cpp/%.o: tests/cpp/%.cpp tests/cpp/harness.h $(HEADERS)
	@mkdir -p $(@D)
	$(COMPILE_CXX) -O0 $(NOMADSUTIL) -c $< -o $@

test-cpp: $(CPP_TESTS:%.cpp=build/%.o) | library
	$(CXX) $^ $(LINK_MOCKETS) -o build/tests/cpp/tests
	build/tests/cpp/tests $(ONLY)

test-cpp-headers: $(FAKE_HEADERS)
	CXX='$(CXX)' tests/cpp/check-headers $(FAKE_NOMADSUTIL)

test-c-wrapper: $(C_WRAPPER)
	@mkdir -p build/tests/cpp
	$(COMPILE_C) -D_DEFAULT_SOURCE tests/cpp/wrapper.c $(LDFLAGS) -L$(LIBRARY_DIR) \
	    -Wl,-rpath,$(LIBRARY_DIR) -lMocketsCWrapper -o build/tests/cpp/wrapper
	build/tests/cpp/wrapper
