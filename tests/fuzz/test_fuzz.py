# SPDX-License-Identifier: GPL-2.0-or-later
"""Replay the seeds of each libFuzzer target, and fuzz from them.

To keep an input that has found a fault, copy it to found/TARGET/.
"""
import os
import shutil
from pathlib import Path

import pytest

import runner_seeds
import stream_seeds
from harness import assets
from harness.commands import command
from harness.marks import full

HERE = Path(__file__).parent
OUT = assets.BUILD / 'fuzz'
SECONDS = int(os.environ.get('FUZZ_SECONDS', 180))
SEEDS = {
    'channel': runner_seeds.channel, 'elf': runner_seeds.elf,
    'fuse': runner_seeds.fuse, 'stacks': runner_seeds.stacks,
    'stream': stream_seeds.seeds, 'suite-list': runner_seeds.suite_list,
    'suppressions': runner_seeds.suppressions, 'tap': runner_seeds.tap,
    'walk': runner_seeds.walk,
}

targets = pytest.mark.parametrize('target', SEEDS)


def fuzz(target, *flags):
    OUT.mkdir(exist_ok=True)
    command('flock', OUT, 'make', '-sj2', '-C', HERE, f'BUILD={assets.BUILD}',
            OUT / target, timeout=900)
    Path('corpus').mkdir()
    for number, seed in enumerate(SEEDS[target]()):
        Path('corpus', str(number)).write_bytes(seed)
    for path in HERE.glob(f'found/{target}/*'):
        shutil.copy(path, 'corpus')
    count = len(os.listdir('corpus'))
    result = command(OUT / target, '-timeout=60', '-close_fd_mask=2', '-handle_xfsz=0',
                     f'-artifact_prefix={OUT / target}-', *flags, 'corpus',
                     env=os.environ | {'G_SLICE': 'always-malloc',
                                       'SUBPROT_FUZZ_PROGRAM': runner_seeds.PROGRAM},
                     timeout=SECONDS + 600)
    assert f'seed corpus: files: {count} ' in result.err


@targets
def test_replay(target):
    fuzz(target, '-runs=0')


@full
@targets
def test_fuzz(target):
    fuzz(target, f'-max_total_time={SECONDS}', '-max_len=16384')
