# Building, installing and packaging; see docs/installing.md. install.sh lists the files.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
# Where packages go.
DIST ?= dist

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -1)
C_WRAPPER := $(LIBRARY_DIR)/libMocketsCWrapper.$(SHARED_SUFFIX)
# What a program needs beside libmockets.a.
STATIC_LIBS := $(if $(filter dtls,$(FEATURES)),$(shell $(PKG_CONFIG) --static --libs openssl)) \
    $(SYSTEM_LIBS_$(SYSTEM))
PACKAGE = VERSION='$(VERSION)' BUILT='$(LIBRARY_DIR)' FEATURES='$(FEATURES)' CC='$(CC)'

CHECKS += test-api test-installed test-deb
PYTHON_SOURCES += scripts/c_api.py
.PHONY: all install uninstall deb wheel record-api test-api test-installed test-deb
.DEFAULT_GOAL := all

# install.sh takes these facts from the build, since sudo drops the environment that they came from.
all: library $(if $(filter static,$(SYSTEM)),,$(C_WRAPPER))
	@echo "SYSTEM=$(SYSTEM) POINTER_SIZE=$(POINTER_SIZE) STATIC_LIBS='$(strip $(STATIC_LIBS))'" \
	    >$(LIBRARY_DIR)/build-facts

# It finds libmockets beside itself, wherever the two are copied.
ifeq ($(SYSTEM),macos)
LINK_C_WRAPPER = -Wl,-install_name,@rpath/$(@F) -Wl,-exported_symbol,'_Mocket*' -Wl,-rpath,@loader_path
else
LINK_C_WRAPPER = -Wl,-soname,$(@F) -Wl,--version-script=src/c-wrapper/exports.map -Wl,-z,defs \
    -Wl,-rpath,'$$ORIGIN'
endif

$(C_WRAPPER): $(wildcard src/c-wrapper/*) $(HEADERS) | library
	$(COMPILE_CXX) -shared -fPIC src/c-wrapper/MocketsCWrapper.cpp $(LDFLAGS) -pthread \
	    $(LINK_C_WRAPPER) -L$(LIBRARY_DIR) -lmockets -o $@

# Under sudo it builds nothing: root seldom has cargo, and would leave its own files in the checkout.
install: $(if $(SUDO_USER),,all)
install uninstall:
	@$(PACKAGE) DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' LIBDIR='$(LIBDIR)' \
	    INCLUDEDIR='$(INCLUDEDIR)' packaging/install.sh $@

deb: all
	@[ -n '$(filter dtls,$(FEATURES))' ] || [ '$(origin FEATURES)' != file ] || { echo \
	    'make deb needs libssl-dev and pkg-config for DTLS, or FEATURES= to leave it out' >&2; exit 1; }
	$(PACKAGE) packaging/deb.sh '$(DIST)'

# With the command's features, Cargo finds the build of `all` fresh.
wheel:
	CARGO_TARGET_DIR='$(TARGET_DIR)' MOCKETS_TARGET='$(TARGET)' MOCKETS_PROFILE='$(PROFILE)' \
	    MOCKETS_FEATURES='default $(FEATURES)' $(PYTHON) -m pip wheel --no-deps --wheel-dir '$(DIST)' .

record-api: all
	CXX='$(CXX)' $(PYTHON) scripts/c_api.py record $(LIBRARY_DIR)

test-api: all
	CXX='$(CXX)' $(PYTHON) scripts/c_api.py check $(LIBRARY_DIR)

test-installed: all
	+MAKE='$(MAKE)' CC='$(CC)' CXX='$(CXX)' tests/packaging/installed-copy

test-deb: all
	$(PACKAGE) tests/packaging/deb
