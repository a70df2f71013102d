# SPDX-License-Identifier: GPL-2.0-or-later
#
# The entry point.  ninja does the building; "make help" lists the targets.

MESON = build/venv/bin/meson

# TESTS has more arguments for pytest, as in: make check TESTS='-k migration'
WORKERS = 2
PYTEST = build/venv/bin/python -B -m pytest -n $(WORKERS) --dist loadgroup \
	--junitxml=build/test-results.xml

# Each step uses every core already, and set-up must come before its users.
.NOTPARALLEL:
.PHONY: all tools qemu sanitize packages run check-quick check check-full \
	bench lint install deb dist export-patches clean distclean \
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

run: packages all ## set up, build, and show a 4K guard in a 64K page
	build/subprot-run build/guest/examples/guard

check-quick: ## test every feature briefly, in three minutes
	@scripts/install-packages build check-quick
	@$(MAKE) --no-print-directory all
	$(PYTEST) -m quick $(TESTS)

check: ## set up, build and run the tests
	@scripts/install-packages build check-quick check
	@$(MAKE) --no-print-directory all
	$(PYTEST) -m 'not full' $(TESTS)

check-full: ## with the long tests, packaging and big roots too
	@scripts/install-packages build deb check-quick check check-full
	@$(MAKE) --no-print-directory all sanitize
	$(PYTEST) $(TESTS)

bench: ## compare with unmodified QEMU; ROWS picks rows
	@scripts/install-packages build check bench
	@$(MAKE) --no-print-directory all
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
