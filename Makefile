# SPDX-License-Identifier: GPL-2.0-or-later
#
# The entry point.  ninja does the building; "make help" lists the targets.

MESON = build/venv/bin/meson
TEST_LOG = build/meson-logs/testlog.junit.xml

# Each step uses every core already, and set-up must come before its users.
.NOTPARALLEL:
.PHONY: all tools qemu sanitize packages check-packages run check check-full \
	test-assets bench lint install deb dist export-patches clean distclean \
	help

all: tools qemu ## build the machine, the runner and the guest programs

build/configured:
	./configure

tools: build/configured ## build all but QEMU
	@flock -o build/lock ninja -C build

qemu: build/configured ## build build/qemu-system-ppc64
	@scripts/build-qemu release

sanitize: build/configured ## build QEMU under ASan and UBSan in build/qemu-asan
	@scripts/build-qemu sanitize

packages: ## install the Debian packages that the build needs
	@scripts/install-packages build

check-packages:
	@scripts/install-packages build deb check

run: packages all ## set up, build, and show a 4K guard in a 64K page
	build/subprot-run build/guest/examples/guard

test-assets: qemu
	@for asset in selftests native-kernel big-endian-kernel rootfs \
			kernel-build kselftest-tree; do \
		scripts/test-asset $$asset > /dev/null || exit; done
	@scripts/build-qemu peer > /dev/null

run_tests = rm -f $(TEST_LOG); \
	$(MESON) test -C build --no-rebuild --print-errorlogs $(1); \
	status=$$?; scripts/count-tests $(TEST_LOG) && exit $$status

check: check-packages all test-assets ## set up, build and run the tests
	@$(call run_tests,--no-suite long $(TESTS))

check-full: check-packages all test-assets sanitize ## with the long tests too
	@$(call run_tests)

bench: check-packages all ## compare with unmodified QEMU; ROWS picks rows
	@scripts/install-packages bench
	@PYTHONPATH=tests build/venv/bin/python -B bench/bench.py $(ROWS)

lint: ## run the linters
	@scripts/install-packages build lint
	@$(MAKE) --no-print-directory all
	@scripts/lint

install: all ## install under the configured prefix, within DESTDIR
	$(MESON) install -C build --no-rebuild

deb: packages all ## build a Debian package in build/
	@scripts/install-packages deb
	@scripts/build-deb

dist: packages all ## build a self-contained archive in build/
	@scripts/build-dist

clean: ## remove what was compiled
	for dir in build build/qemu build/qemu-asan; do \
		[ ! -f $$dir/build.ninja ] || ninja -C $$dir -t clean; done

compile_commands.json: all ## write that file, for editors
	@scripts/compile-commands

export-patches: ## write the commits of build/qemu-src to patches/
	@scripts/patch-qemu export

distclean: ## remove build/, but not the cache of downloads
	@scripts/patch-qemu check-exported
	rm -rf build

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(MAKEFILE_LIST) | expand -t 14
