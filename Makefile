# make                  build/slotwise; honours CC, CPPFLAGS, CFLAGS, LDFLAGS and LDLIBS
# make VARIANT=asan     build/asan/slotwise, with AddressSanitizer and UBSan
# make VARIANT=tsan     build/tsan/slotwise, with ThreadSanitizer
# make unit             the unit tests of the variant; SUITE=NAME runs test_NAME.c alone
# make e2e              the end-to-end tests of the variant; PYTEST_ARGS go to pytest
# make test             unit, then e2e, with AddressSanitizer and UBSan
#                       FOLDER=route/pubsub keeps these three to the tests of that folder
# make fuzz             build/fuzz/NAME from each tests/fuzz/NAME.c, with clang; FUZZER=NAME for one
# make docs             docs/NAME.md from each scripts/generate/NAME.c
# make lint             every static check; FILES="a.c b.py" checks just those
# make clean

VERSION := 0.2.0
PKG_CONFIG ?= pkg-config
FUZZ_CC ?= clang
# The python3 first on PATH may not see the distribution's packages.
PYTHON ?= /usr/bin/python3
# The tests mostly wait, so there is one worker more than there are cores.
PYTEST_ARGS ?= -n $(shell echo $$(($$(nproc) + 1)))

LIBRARIES := libevent_core libevent_extra hiredis inih openssl
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	-Wformat=2 -Wundef -Wvla -Wwrite-strings -Wpointer-arith
SANITIZE := -O1 -g -fno-omit-frame-pointer -fno-sanitize-recover=all

ifeq ($(VARIANT),)
LTO := $(shell echo 'int main(void){return 0;}' | \
	$(CC) -flto=auto -Werror -x c - -o /dev/null 2>/dev/null && echo -flto=auto)
CFLAGS ?= -O2 -g $(LTO)
# Debian's hardening. What the caller gives comes later, and so wins.
VARIANT_FLAGS := -fPIE -fstack-protector-strong -fstack-clash-protection -Werror=format-security \
	$(if $(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)),,-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
LINK_FLAGS := -pie -Wl,-z,relro,-z,now
else ifeq ($(VARIANT),asan)
VARIANT_FLAGS := $(SANITIZE) -fsanitize=address,undefined -DSLOTWISE_CHECKED
else ifeq ($(VARIANT),tsan)
VARIANT_FLAGS := $(SANITIZE) -fsanitize=thread -DSLOTWISE_CHECKED
else ifeq ($(VARIANT),fuzz)
override CC := $(FUZZ_CC)
VARIANT_FLAGS := $(SANITIZE) -fsanitize=fuzzer-no-link,address,undefined -DSLOTWISE_CHECKED
else
$(error VARIANT is asan, tsan or empty, not "$(VARIANT)")
endif

BUILD := build$(if $(VARIANT),/$(VARIANT))
PROGRAM := $(BUILD)/slotwise
ARCHIVE := $(BUILD)/libslotwise.a

ALL_CPPFLAGS := -Isrc -D_GNU_SOURCE -DSLOTWISE_VERSION=\"$(VERSION)\" \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(LIBRARIES))) $(CPPFLAGS)
ALL_CFLAGS := -std=c11 -pthread $(WARNINGS) $(VARIANT_FLAGS) $(CFLAGS)
ALL_LDLIBS := $(shell $(PKG_CONFIG) --libs $(LIBRARIES)) -lm $(LDLIBS)
LINK = $(CC) $(ALL_CFLAGS) $(LINK_FLAGS) $(LDFLAGS) -o $@ $^ $(ALL_LDLIBS)
SILENT := $(findstring s,$(firstword -$(MAKEFLAGS)))

objects = $(patsubst %.c,$(BUILD)/objects/%.o,$(1))
stems = $(patsubst $(1)%.c,%,$(wildcard $(1)*.c))
# The files that match a pattern, at any depth below some folders.
below = $(sort $(foreach entry,$(wildcard $(addsuffix /*,$(1))), \
	$(filter $(2),$(entry)) $(call below,$(entry),$(2))))
tests_of = $(if $(FOLDER),$(wildcard $(addprefix $(1)/,$(FOLDER))),$(1))
suite_named = $(or $(filter %/test_$(1).c,$(UNIT_SOURCES)),$(error There is no test_$(1).c))

SOURCES := $(filter-out src/main.c,$(call below,src,%.c))
UNIT_SUPPORT := $(wildcard tests/unit/support/*.c)
UNIT_SOURCES := $(filter-out $(UNIT_SUPPORT),$(call below,$(call tests_of,tests/unit),%.c))
SUITES := $(if $(SUITE),$(foreach name,$(SUITE),$(call suite_named,$(name))),$(UNIT_SOURCES))
E2E_FOLDERS := $(call tests_of,tests/e2e)
$(foreach name,$(FOLDER),$(if $(wildcard tests/unit/$(name)/ tests/e2e/$(name)/),, \
	$(error Neither tests/unit nor tests/e2e has a folder $(name))))
FUZZER := $(call stems,tests/fuzz/)
PAGES := $(call stems,scripts/generate/)

.PHONY: all unit e2e test fuzz fuzzers docs check-docs lint compile-flags clean FORCE
.SECONDARY:
.DELETE_ON_ERROR:

all: $(PROGRAM)

$(PROGRAM): $(call objects,src/main.c $(SOURCES))
	$(LINK)

# The proxy with an allocator that the tests can fail.
$(PROGRAM)-faulty: $(call objects,src/main.c $(SOURCES) tests/fault/allocator.c)
	@$(LINK) -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc

$(ARCHIVE): $(call objects,$(SOURCES))
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/objects/%.o: %.c $(BUILD)/flags
	@mkdir -p $(@D)
	@$(if $(SILENT),,echo "$(CC) $<")
	@$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) $(TEST_CFLAGS) -MMD -MP -c -o $@ $<

# Rewritten only when it differs, so that a change of compiler or flags rebuilds everything.
$(BUILD)/flags: export FLAGS = $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) $(LDFLAGS) $(ALL_LDLIBS)
$(BUILD)/flags: FORCE
	@$(PKG_CONFIG) --print-errors --exists $(LIBRARIES) || \
		{ echo "A library is missing; scripts/demo installs it, or lists what to install."; exit 1; }
	@mkdir -p $(@D)
	@echo "$$FLAGS" | cmp -s - $@ || echo "$$FLAGS" >$@

# Check's macros lean on GNU extensions.
$(BUILD)/objects/tests/unit/%.o: TEST_CFLAGS = -Itests/unit/support -Wno-pedantic \
	$(shell $(PKG_CONFIG) --cflags check)

$(BUILD)/tests/%: $(call objects,tests/unit/%.c $(UNIT_SUPPORT)) $(ARCHIVE)
	@mkdir -p $(@D)
	@$(LINK) $(shell $(PKG_CONFIG) --libs check)

unit: $(SUITES:tests/unit/%.c=$(BUILD)/tests/%)
	@status=0; for suite in $^; do $$suite || status=1; done; exit $$status

e2e: $(if $(E2E_FOLDERS),$(PROGRAM) $(PROGRAM)-faulty)
ifneq ($(E2E_FOLDERS),)
	SLOTWISE_TEST_BINARY=$(abspath $(PROGRAM)) $(PYTHON) -m pytest -c tests/e2e/pytest.ini \
		$(PYTEST_ARGS) $(E2E_FOLDERS)
else
	@echo "$(FOLDER) has unit tests only."
endif

test:
	$(MAKE) VARIANT=asan unit
	$(MAKE) VARIANT=asan e2e

fuzz:
	$(MAKE) VARIANT=fuzz fuzzers

fuzzers: $(addprefix build/fuzz/,$(FUZZER))

$(addprefix build/fuzz/,$(FUZZER)): build/fuzz/%: $(call objects,tests/fuzz/%.c) $(ARCHIVE)
	@$(LINK) -fsanitize=fuzzer

$(BUILD)/generate/%: $(call objects,scripts/generate/%.c) $(ARCHIVE)
	@mkdir -p $(@D)
	@$(LINK)

$(BUILD)/pages/%.md: $(BUILD)/generate/%
	@mkdir -p $(@D)
	@$< >$@

docs: $(PAGES:%=$(BUILD)/pages/%.md)
	@mkdir -p docs
	$(if $^,cp $^ docs/)

check-docs: $(PAGES:%=$(BUILD)/pages/%.md)
	@for page in $(PAGES); do diff -u docs/$$page.md $(BUILD)/pages/$$page.md || \
		{ echo "docs/$$page.md is stale; run make docs"; exit 1; }; done

lint:
	scripts/lint $(FILES)

# For scripts/lint and editors.
compile-flags:
	@echo -std=c11 $(ALL_CPPFLAGS) -Itests/unit/support $(WARNINGS)

clean:
	rm -rf build

-include conf/packaging.mk
-include $(patsubst %.o,%.d,$(call objects,src/main.c $(SOURCES) \
	$(call below,tests/unit tests/fuzz scripts/generate,%.c)))
