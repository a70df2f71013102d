# SPDX-License-Identifier: GPL-2.0-or-later
#
# Build the libFuzzer targets into $(BUILD)/fuzz, after QEMU.  They need clang,
# and the other builds use gcc.

TOP := $(abspath ../..)
BUILD ?= $(TOP)/build
OUT := $(BUILD)/fuzz
QEMU := $(BUILD)/qemu
QEMU_SOURCE := $(BUILD)/qemu-src

# Set no CCACHE_BASEDIR: it makes the targets in the .d files relative, and a
# changed header then rebuilds nothing.
export CCACHE_DIR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/subprot/ccache
CLANG := $(shell command -v ccache) clang
SANITIZERS := -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all
FLAGS := $(SANITIZERS) -O1 -g1 -MMD -std=gnu11 -D_GNU_SOURCE \
	$(shell pkg-config --cflags glib-2.0 pixman-1 json-c)
OF_RUNNER := $(addprefix $(OUT)/,channel elf fuse stacks suite-list \
	suppressions tap walk)

objects = $(patsubst $(TOP)/%.c,$(OUT)/%.o,$(abspath $(1)))

all: $(OF_RUNNER) $(OUT)/stream

$(OUT)/%.o: $(TOP)/%.c
	@mkdir -p $(@D)
	$(CLANG) $(FLAGS) -c $< -o $@

# A target can replace a file of the runner, by defining its functions.
$(OUT)/runner.a: $(call objects,no-child.c $(wildcard $(TOP)/hw/walk/*.c) \
		$(filter-out $(TOP)/tools/cli/% $(TOP)/tools/dist/% \
			$(TOP)/tools/image/%, \
			$(wildcard $(TOP)/tools/*/*.c)))
	$(RM) $@ && $(AR) qcs $@ $^

$(OF_RUNNER): FLAGS += -DVERSION='""' \
	$(addprefix -I$(TOP)/,tools guest/init hw hw/audit)
$(OF_RUNNER): $(OUT)/%: $(OUT)/tests/fuzz/%.o $(call objects,fuzz.c) \
		$(OUT)/runner.a
	$(CLANG) $(SANITIZERS) $^ -Wl,--wrap=guest_files_read -o $@ \
		$(shell pkg-config --libs glib-2.0 json-c libdw zlib) -liberty

$(OUT)/stream: FLAGS += -fwrapv -fno-strict-aliasing -w -DCOMPILING_PER_TARGET \
	-DCONFIG_TARGET='"ppc64-softmmu-config-target.h"' \
	-DCONFIG_DEVICES='"ppc64-softmmu-config-devices.h"' \
	$(addprefix -I$(QEMU)/,. qapi trace) -isystem $(QEMU)/linux-headers \
	$(addprefix -iquote $(QEMU_SOURCE)/,. include target/ppc \
		host/include/generic tcg/tci) -isystem $(QEMU_SOURCE)/linux-headers
$(OUT)/stream: $(call objects,stream.c mock-cpu.c $(TOP)/accel/page-map.c \
		$(filter-out %/machine.c %/monitor.c %/rewind.c, \
			$(shell find $(TOP)/hw -name '*.c')))
	$(CLANG) $(SANITIZERS) $^ $(QEMU)/libqom.a.p/*.o \
		$(QEMU)/libqemuutil.a -Wl,--wrap=object_dynamic_cast_assert \
		-o $@ $(shell pkg-config --libs glib-2.0)

-include $(shell find $(OUT) -name '*.d' 2>/dev/null)
