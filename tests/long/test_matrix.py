# SPDX-License-Identifier: GPL-2.0-or-later
"""The 4K suites on other kernels.  docs/limits.rst has the table of the results."""
import re

import pytest

from harness import assets, scenarios
from harness.guest import DISK_MODULES, Guest, Setup, empty_disk
from harness.marks import LONG, needs

pytestmark = LONG

SUITES = 'mode-4k', *scenarios.SUITES_4K

# What fails on a kernel that has no System V IPC, NUMA or seccomp
NOT_CONFIGURED = '''system_v_memory seals placement_and_hints numa_queries
    pages_are_found_and_moved filters_see_only_the_programs_calls'''

# What fails on 5.10, by its cause
OLD_KERNEL = ' '.join({
    'no MREMAP_DONTUNMAP for files': '''mappings_grow_and_move past_the_end_of_a_file
        written_pages_end_with_their_file truncation_spares_neighbours replacement
        growth_shows_the_files_new_bytes each_new_page_shows growing_takes_little_memory
        truncation_drops_copies truncation_below_other_files another_process_appends
        the_kernel_makes_the_copy waiters_outlast_new_neighbours shared_futexes
        priority_inheritance_beside_forks''',
    'no futex_waitv': 'vectors_of_private_words',
    'the installer has no module for the disk': '''direct_transfers robust_mutexes
        robust_mutex_beside_a_read_only_file pinned_transfers many_vectors_to_a_disk
        transfers_outlast_their_neighbours''',
}.values())

# The last three columns are lists of words:
#   lacks      a pattern for each limit that the machine must report, in its order
#   failing    exactly the cases that must fail
#   left_out   the suites that are not run
KERNELS = [
    # kernel, model, lacks, failing, left_out
    ('6.1', 'vmemmap', '', '', ''),
    ('6.12', 'vmemmap', '', '', ''),
    ('unstable', 'vmemmap', '', '', ''),
    ('lockdep', 'vmemmap', '', '', ''),
    ('preempt', 'vmemmap', '', '', ''),
    ('pcrel', 'vmemmap', '', '', ''),
    # Linux 7 has move_pages only with NUMA_MIGRATION.
    ('new', 'vmemmap', '', 'pages_are_found_and_moved', ''),
    ('5.10', 'vmemmap', 'LOCKED DONTUNMAP', OLD_KERNEL, ''),
    ('native', 'sparse', '', NOT_CONFIGURED, 'system-v'),
    ('flat', 'flat', '', NOT_CONFIGURED, 'system-v'),
]


@pytest.mark.parametrize('kernel, model, lacks, failing, left_out', [
    pytest.param(*row, id=row[0], marks=needs(*assets.needs_of_kernel(row[0])))
    for row in KERNELS])
def test_kernel(tap, kernel, model, lacks, failing, left_out):
    failed = {}
    with Guest(Setup(kernel, cpu='power10', smp=2, modules=DISK_MODULES,
                     flags=empty_disk(), programs=['in-4k-mode', *SUITES],
                     append='proc_mem.force_override=always',
                     files=assets.c_library())) as guest:
        for suite in (name for name in SUITES if name not in left_out.split()):
            names = assets.cases_of(suite)
            output = guest.attempt(f'in-4k-mode {suite}')[1]
            cases = tap.check(suite, output, may_fail=names)
            assert len(cases) == len(names)
            failed |= {case.name: case.output for case in cases
                       if case.verdict == 'not ok'}
        record = guest.qemu.qmp('query-subprot')['kernel']
        said = guest.qemu.messages()
        # Linux warns of the blank NVRAM at each boot.
        assert guest.run('dmesg | grep -E "WARNING:|BUG:" | grep -v "nvram corruption";'
                         ' true') == ''
    assert set(failed) == set(failing.split()), '\n'.join([*failed.values(),
                                                           str(record)])
    assert record['memory-model'] == model
    assert len(record['limits']) == len(lacks.split()), record['limits']
    for lack, limit in zip(lacks.split(), record['limits']):
        assert re.search(lack, limit)
        assert said.count(limit) == 1
