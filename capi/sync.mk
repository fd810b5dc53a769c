# The library aelmdb-sync, for vendor/aelmdb-c/Makefile.
#
#   SYNC=no              leaves it out
#   RUST_TARGET=TRIPLE   builds it for a CC that is not this machine's

CAPI := ../../capi
OBJCOPY ?= $(shell $(CC) -print-prog-name=objcopy)

# Enough to tell whether a compiler's objects link with those of Rust's own target.
target_of = $(shell $(1) -dumpmachine | cut -d- -f1) \
	$(shell $(1) -dM -E -include limits.h - </dev/null | grep -E '__(GLIBC|SIZEOF_POINTER)__ ' | sort)

# `make install` follows the `make` before it, whose settings it may lack.
WITHOUT_SYNC := $(if $(filter clean,$(MAKECMDGOALS)),,$(shell cat $(BUILD)/without-sync 2>/dev/null))
ifdef WITHOUT_SYNC
else ifeq ($(SYNC),no)
WITHOUT_SYNC := SYNC is no
else ifneq ($(filter-out -DMDB_HASH_SIZE=32,$(PUBLIC_DEFINES)),)
WITHOUT_SYNC := it needs a hash size of 32
else ifneq ($(ASSEMBLED),)
WITHOUT_SYNC := it needs Cargo, which ASSEMBLED rules out
else ifneq ($(call target_of,cc),$(call target_of,$(if $(RUST_TARGET),cc,$(CC) $(CFLAGS))))
WITHOUT_SYNC := CC is for another machine, so it needs RUST_TARGET
else

SYNC_LINK := $(subst aelmdb,aelmdb-sync,$(SO_LINK))
SYNC_NAME := $(subst aelmdb,aelmdb-sync,$(SO_NAME))
SYNC_FILE := $(subst aelmdb,aelmdb-sync,$(SO_FILE))
SYNC_FUNCTIONS := $(shell sed -n 's/^[a-z].*[ *]\(mdb_[a-z_]*\)[^a-z_].*/\1/p' $(CAPI)/include/aelmdb_sync.h)
RUST_ARCHIVE := $(BUILD)/rust.a
RUST_CRATES := $(addprefix ../../,aelmdb aelmdb-sys capi mirror negentropy)

all: $(BUILD)/libaelmdb-sync.a $(BUILD)/$(SYNC_FILE)

# The variable makes the crates call the mdb_* of libaelmdb, in place of an engine of their own.
$(RUST_ARCHIVE): ../../Cargo.lock $(RUST_CRATES:%=%/Cargo.toml) $(shell find $(RUST_CRATES:%=%/src))
	target=$(or $(RUST_TARGET),$$($(CARGO) -vV | sed -n 's/^host: //p')) && \
	AELMDB_EXTERNAL_ENGINE=1 MAKEFLAGS= $(CARGO) rustc --quiet --locked --release --package aelmdb-capi \
		--crate-type staticlib --target-dir $(BUILD)/cargo --target "$$target" && \
	cp $(BUILD)/cargo/"$$target"/release/libaelmdb_capi.a $@

# One object that shows only the header's names, so that it links beside any other Rust library.
ifeq ($(shell uname),Darwin)
$(BUILD)/sync.o: $(RUST_ARCHIVE)
	$(COMPILE) -r -nostdlib $(foreach name,$(SYNC_FUNCTIONS),-Wl,-u,_$(name),-exported_symbol,_$(name)) $< -o $@
SYNC_FLAGS = -dynamiclib -install_name $(LIBDIR)/$(SYNC_NAME)
else
$(BUILD)/sync.o: $(RUST_ARCHIVE)
	$(COMPILE) -r -nostdlib -Wl,--gc-sections,--force-group-allocation $(SYNC_FUNCTIONS:%=-Wl,-u,%) $< -o $@
	$(OBJCOPY) --strip-debug $(SYNC_FUNCTIONS:%=-G %) $@
	$(OBJCOPY) --strip-unneeded -R .llvmbc -R .llvmcmd $@
SYNC_FLAGS = -shared -Wl,-soname,$(SYNC_NAME) -Wl,--no-undefined
endif

$(BUILD)/libaelmdb-sync.a: $(BUILD)/sync.o
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/$(SYNC_FILE): $(BUILD)/sync.o $(BUILD)/$(SO_FILE)
	$(COMPILE) $(SYNC_FLAGS) $(LDFLAGS) $^ -ldl -lm -o $@

vpath aelmdb-sync.pc.in $(CAPI)

.PHONY: install-sync
install: install-sync
install-sync: all $(BUILD)/aelmdb-sync.pc
	install -d "$(DESTDIR)$(LIBDIR)/pkgconfig" "$(DESTDIR)$(INCLUDEDIR)/aelmdb"
	install -m 644 $(CAPI)/include/aelmdb_sync.h "$(DESTDIR)$(INCLUDEDIR)/aelmdb"
	install -m 644 $(BUILD)/libaelmdb-sync.a "$(DESTDIR)$(LIBDIR)"
	install -m 755 $(BUILD)/$(SYNC_FILE) "$(DESTDIR)$(LIBDIR)"
	ln -sf $(SYNC_FILE) "$(DESTDIR)$(LIBDIR)/$(SYNC_NAME)"
	ln -sf $(SYNC_NAME) "$(DESTDIR)$(LIBDIR)/$(SYNC_LINK)"
	install -m 644 $(BUILD)/aelmdb-sync.pc "$(DESTDIR)$(LIBDIR)/pkgconfig"
endif

all: $(if $(WITHOUT_SYNC),$(BUILD)/without-sync)
	@$(if $(WITHOUT_SYNC),echo 'The library aelmdb-sync is left out: $(WITHOUT_SYNC). `make clean` starts afresh.' >&2)

$(BUILD)/without-sync: $(BUILD)/mdb.o
	echo '$(WITHOUT_SYNC)' >$@
