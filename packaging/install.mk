# Building, installing and packaging; see docs/installing.md. install.sh lists the files.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -1)
C_WRAPPER := $(LIBRARY_DIR)/libMocketsCWrapper.so
# What a program needs beside libmockets.a.
STATIC_LIBS := $(if $(filter dtls,$(FEATURES)),$(shell pkg-config --static --libs openssl) )-ldl -lm -lrt
PACKAGE = VERSION='$(VERSION)' BUILT='$(LIBRARY_DIR)' STATIC_LIBS='$(STATIC_LIBS)' \
    FEATURES='$(FEATURES)'

CHECKS += test-api test-installed test-deb
PYTHON_SOURCES += scripts/c_api.py
.PHONY: all install uninstall deb record-api test-api test-installed test-deb
.DEFAULT_GOAL := all

all: library $(C_WRAPPER)

# With $ORIGIN it finds libmockets beside itself, wherever the two are copied.
$(C_WRAPPER): $(wildcard src/c-wrapper/*) $(HEADERS) | library
	$(COMPILE_CXX) -shared -fPIC src/c-wrapper/MocketsCWrapper.cpp $(LDFLAGS) -pthread \
	    -Wl,-soname,$(@F) -Wl,--version-script=src/c-wrapper/exports.map -Wl,-z,defs \
	    -Wl,-rpath,'$$ORIGIN' -L$(LIBRARY_DIR) -lmockets -o $@

# Under sudo it builds nothing: root seldom has cargo, and would leave its own files in the checkout.
install: $(if $(SUDO_USER),,all)
install uninstall:
	@$(PACKAGE) DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' LIBDIR='$(LIBDIR)' \
	    INCLUDEDIR='$(INCLUDEDIR)' packaging/install.sh $@

deb: all
	@[ -n '$(filter dtls,$(FEATURES))' ] || [ '$(origin FEATURES)' != file ] || { echo \
	    'make deb needs libssl-dev and pkg-config for DTLS, or FEATURES= to leave it out' >&2; exit 1; }
	$(PACKAGE) packaging/deb.sh dist

record-api: all
	CXX='$(CXX)' $(PYTHON) scripts/c_api.py record $(LIBRARY_DIR)

test-api: all
	CXX='$(CXX)' $(PYTHON) scripts/c_api.py check $(LIBRARY_DIR)

test-installed: all
	+MAKE='$(MAKE)' CC='$(CC)' CXX='$(CXX)' tests/packaging/installed-copy

test-deb: all
	$(PACKAGE) CC='$(CC)' tests/packaging/deb
