#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The translator's fast paths give the results that unmodified QEMU gives."""
from harness import random_code, tap
from harness.guest import Setup

for mode, cpu, first, count in (('le64', 'power9', 0, 4000),
                                ('be64', 'power10', 10_000, 2000),
                                ('be32', 'power9', 20_000, 2000)):
    tap.add(f'random-{mode}', random_code.compare, Setup(cpu=cpu), mode, first, count)

tap.main()
