# SPDX-License-Identifier: GPL-2.0-or-later
"""scripts/patch-qemu and its checks, on a toy tree: no edit may be lost."""
import re
import shutil
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import command
from harness.marks import quick

TREE = Path('build/qemu-src')
SOURCE = TREE / 'file.c'


def patch_qemu(what, status=0):
    return command('scripts/patch-qemu', what, status=status)


def git(*words):
    command('git', '-C', TREE, '-c', 'user.name=test', '-c',
            'user.email=test@subprot.example', *words)


def commit(text, message='Change it\n\nFor a reason.', group='speed'):
    SOURCE.write_text(text)
    git('commit', '-am', message, '-m', f'Group: {group}')


def series():
    return sorted(Path('patches').glob('*/*.patch'))


@pytest.fixture(autouse=True)
def project(scratch):
    """A toy project with one patch, which adds a second line to SOURCE."""
    shutil.copytree(assets.TOP / 'scripts', 'scripts')
    Path('patches').mkdir()
    (TREE / 'qapi').mkdir(parents=True)
    for path in SOURCE, TREE / 'other.c', TREE / 'VERSION':
        path.write_text('one\n')
    patch_qemu('apply')
    commit('one\ntwo\n')
    patch_qemu('export')


def change_patch(old, new):
    series()[0].write_text(series()[0].read_text().replace(old, new))


@quick
def test_an_edit_is_built_and_exported():
    SOURCE.write_text('one\ntwo\nthree\n')
    assert 'not exported' in patch_qemu('apply').out
    assert 'commit the edits' in patch_qemu('export', 1).err
    commit(SOURCE.read_text())
    patch_qemu('check-exported', 1)
    patch_qemu('export')
    patch_qemu('check-exported')
    assert re.search(r'\n\+three\n', series()[1].read_text())


def test_a_changed_patch_is_followed():
    untouched = (TREE / 'other.c').stat().st_mtime_ns
    change_patch('+two', '+2')
    patch_qemu('apply')
    assert SOURCE.read_text() == 'one\n2\n'
    assert (TREE / 'other.c').stat().st_mtime_ns == untouched
    before = series()[0].read_text()
    patch_qemu('export')
    assert series()[0].read_text() == before


@pytest.mark.parametrize('edit', [
    param(lambda: SOURCE.write_text('mine\n'), id='edit'),
    param(lambda: commit('mine\n'), id='commit'),
    param((TREE / 'new.c').touch, id='new-file'),
])
def test_tree_and_patches_have_both_changed(edit):
    edit()
    before = {path: path.read_text() for path in TREE.glob('*.c')}
    change_patch('+two', '+2')
    assert 'not exported' in patch_qemu('apply', 1).err
    patch_qemu('export', 1)
    patch_qemu('check-exported', 1)
    assert {path: path.read_text() for path in TREE.glob('*.c')} == before
    assert re.search(r'\+2\n', series()[0].read_text())


def test_a_stash_is_not_thrown_away():
    SOURCE.write_text('mine\n')
    git('stash')
    patch_qemu('check-exported', 1)


def test_a_commit_is_kept_while_another_is_checked_out():
    commit('mine\n')
    git('checkout', '--detach', 'exported')
    change_patch('+two', '+2')
    assert 'not exported' in patch_qemu('apply', 1).err
    git('checkout', 'series')
    assert SOURCE.read_text() == 'mine\n'


def test_an_edit_in_a_merge_is_not_dropped():
    git('checkout', '-b', 'side', 'upstream')
    (TREE / 'other.c').write_text('theirs\n')
    git('commit', '-am', 'Change the other\n\nGroup: speed')
    git('checkout', 'series')
    git('merge', '--no-commit', 'side')
    commit('mine\n')
    assert 'would not reproduce' in patch_qemu('export', 1).err
    patch_qemu('check-exported', 1)


@pytest.mark.parametrize('data', [b'\0\1\2', b'one\r\n'],
                         ids=['binary', 'carriage-returns'])
def test_export_keeps(data):
    (TREE / 'other.c').write_bytes(data)
    git('commit', '-am', 'Change the other\n\nGroup: speed')
    patch_qemu('export')
    change_patch('+two', '+2')
    patch_qemu('apply')
    assert (TREE / 'other.c').read_bytes() == data


def test_a_bad_patch_changes_nothing():
    change_patch(' one\n', ' zero\n')
    assert re.search('0001-.* does not apply', patch_qemu('apply', 1).err)
    assert SOURCE.read_text() == 'one\ntwo\n'
    change_patch(' zero\n', ' one\n')
    change_patch('+two', '+2')
    patch_qemu('apply')
    assert SOURCE.read_text() == 'one\n2\n'


@pytest.mark.parametrize('text, message, complaint', [
    param('one\n2\n', 'A\n\nB', 'rewrites an earlier', id='rewrite'),
    param('1\ntwo\n', 'A', 'does not say why', id='no-reason'),
])
def test_faults_of_a_series_are_found(text, message, complaint):
    command('scripts/check-series')
    commit(text, message)
    patch_qemu('export')
    assert complaint in command('scripts/check-series', status=1).err


def test_patches_are_kept_in_groups():
    commit('one\ntwo\nthree\n', group='hooks')
    patch_qemu('export')
    assert [path.parent.name for path in series()] == ['2-speed', '3-hooks']
    for group in 'fixes', 'other':
        commit('mine\n', group=group)
        assert re.search("0003-.* 'Group:'", patch_qemu('export', 1).err)
        git('reset', '--hard', 'exported')


@pytest.mark.parametrize('theirs, result', [
    param('xaBcdeyfg', 'xaBcDeyfg', id='merges'),
    param('abcDefg', 'abcDefg', id='has-the-change'),
    param('abcXefg', None, id='conflicts'),
])
def test_next_release(theirs, result):
    """The patch turns d into D.  Each letter is a line; None is a conflict."""
    def unpack(version, letters):
        shutil.rmtree(TREE)
        (TREE / 'qapi').mkdir(parents=True)
        (TREE / 'VERSION').write_text(version + '\n')
        SOURCE.write_text('\n'.join(letters) + '\n')

    series()[0].unlink()
    unpack('10.0.1', 'abcdefg')
    patch_qemu('apply')
    commit(SOURCE.read_text().replace('d', 'D'))
    patch_qemu('export')
    unpack('10.0.2', theirs)
    said = 'this is' if result else 'and conflicts with'
    assert re.search(f'tested on QEMU 10.0.1. {said} 10.0.2',
                     patch_qemu('apply', 0 if result else 1).err)
    assert ''.join(SOURCE.read_text().split()) == (result or theirs)
