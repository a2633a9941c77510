# The system that the build is for; see docs/platforms.md.

PKG_CONFIG ?= $(CROSS_COMPILE)pkg-config

ifdef TARGET
# As Debian names its cross compilers: armv7-unknown-linux-gnueabihf gives arm-linux-gnueabihf-.
CROSS_COMPILE ?= $(subst -unknown-,-,$(patsubst armv7-%,arm-%,$(TARGET)))-
ifeq ($(origin CC),default)
CC := $(CROSS_COMPILE)gcc
endif
ifeq ($(origin CXX),default)
CXX := $(CROSS_COMPILE)g++
endif
# Cargo compiles ring's C part with CC and links with it, options such as --sysroot included.
FOR_CARGO := CARGO_TARGET_$(shell echo '$(TARGET)' | tr 'a-z.-' 'A-Z__')
export TARGET_CC := $(CC)
export $(FOR_CARGO)_LINKER ?= $(firstword $(CC))
export $(FOR_CARGO)_RUSTFLAGS ?= $(addprefix -Clink-arg=,$(wordlist 2,$(words $(CC)),$(CC)))
export PKG_CONFIG
endif

# Empty under sudo, where rustc is seldom found and nothing is built.
TARGET_CFG := $(subst ",,$(shell rustc --print cfg $(TARGET:%=--target %) $(RUSTFLAGS) 2>/dev/null))
cfg = $(patsubst $1=%,%,$(filter $1=%,$(TARGET_CFG)))

# linux, android or macos; or static where Rust makes no shared library, as for musl by default.
SYSTEM := $(if $(filter crt-static,$(call cfg,target_feature)),static,$(call cfg,target_os))
POINTER_SIZE := $(if $(filter 32,$(call cfg,target_pointer_width)),4,8)
SHARED_SUFFIX := $(if $(filter macos,$(SYSTEM)),dylib,so)

# What Rust's standard library needs from the system.
SYSTEM_LIBS_linux := -ldl -lm -lrt
SYSTEM_LIBS_static := $(SYSTEM_LIBS_linux)
SYSTEM_LIBS_android := -ldl -llog -lm
SYSTEM_LIBS_macos := -liconv -lm
