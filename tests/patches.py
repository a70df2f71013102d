#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""scripts/patch-qemu and its checks, on a toy tree: no edit may be lost."""
import shutil
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.commands import command, scratch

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


@contextmanager
def project():
    """It has one patch, which adds a second line."""
    with scratch():
        shutil.copytree(assets.TOP / 'scripts', 'scripts')
        Path('patches').mkdir()
        (TREE / 'qapi').mkdir(parents=True)
        for path in SOURCE, TREE / 'other.c', TREE / 'VERSION':
            path.write_text('one\n')
        patch_qemu('apply')
        commit('one\ntwo\n')
        patch_qemu('export')
        yield


def change_patch(old, new):
    series()[0].write_text(series()[0].read_text().replace(old, new))


@tap.case
def an_edit_is_built_and_exported():
    with project():
        SOURCE.write_text('one\ntwo\nthree\n')
        tap.matches('not exported', patch_qemu('apply').out)
        tap.matches('commit the edits', patch_qemu('export', 1).err)
        commit(SOURCE.read_text())
        patch_qemu('check-exported', 1)
        patch_qemu('export')
        patch_qemu('check-exported')
        tap.matches(r'\n\+three\n', series()[1].read_text())


@tap.case
def a_changed_patch_is_followed():
    with project():
        untouched = (TREE / 'other.c').stat().st_mtime_ns
        change_patch('+two', '+2')
        patch_qemu('apply')
        tap.equal(SOURCE.read_text(), 'one\n2\n')
        tap.equal((TREE / 'other.c').stat().st_mtime_ns, untouched)
        before = series()[0].read_text()
        patch_qemu('export')
        tap.equal(series()[0].read_text(), before)


def both_have_changed(edit):
    with project():
        edit()
        before = {path: path.read_text() for path in TREE.glob('*.c')}
        change_patch('+two', '+2')
        tap.matches('not exported', patch_qemu('apply', 1).err)
        patch_qemu('export', 1)
        patch_qemu('check-exported', 1)
        tap.equal({path: path.read_text() for path in TREE.glob('*.c')}, before)
        tap.matches(r'\+2\n', series()[0].read_text())


tap.add('both-changed-edit', both_have_changed, lambda: SOURCE.write_text('mine\n'))
tap.add('both-changed-commit', both_have_changed, lambda: commit('mine\n'))
tap.add('both-changed-new-file', both_have_changed, (TREE / 'new.c').touch)


@tap.case
def a_stash_is_not_thrown_away():
    with project():
        SOURCE.write_text('mine\n')
        git('stash')
        patch_qemu('check-exported', 1)


@tap.case
def a_commit_is_kept_while_another_is_checked_out():
    with project():
        commit('mine\n')
        git('checkout', '--detach', 'exported')
        change_patch('+two', '+2')
        tap.matches('not exported', patch_qemu('apply', 1).err)
        git('checkout', 'series')
        tap.equal(SOURCE.read_text(), 'mine\n')


@tap.case
def an_edit_in_a_merge_is_not_dropped():
    with project():
        git('checkout', '-b', 'side', 'upstream')
        (TREE / 'other.c').write_text('theirs\n')
        git('commit', '-am', 'Change the other\n\nGroup: speed')
        git('checkout', 'series')
        git('merge', '--no-commit', 'side')
        commit('mine\n')
        tap.matches('would not reproduce', patch_qemu('export', 1).err)
        patch_qemu('check-exported', 1)


def survives_export(data):
    with project():
        (TREE / 'other.c').write_bytes(data)
        git('commit', '-am', 'Change the other\n\nGroup: speed')
        patch_qemu('export')
        change_patch('+two', '+2')
        patch_qemu('apply')
        tap.equal((TREE / 'other.c').read_bytes(), data)


tap.add('export-keeps-binary', survives_export, b'\0\1\2')
tap.add('export-keeps-carriage-returns', survives_export, b'one\r\n')


@tap.case
def a_bad_patch_changes_nothing():
    with project():
        change_patch(' one\n', ' zero\n')
        tap.matches('0001-.* does not apply', patch_qemu('apply', 1).err)
        tap.equal(SOURCE.read_text(), 'one\ntwo\n')
        change_patch(' zero\n', ' one\n')
        change_patch('+two', '+2')
        patch_qemu('apply')
        tap.equal(SOURCE.read_text(), 'one\n2\n')


@tap.case
def faults_of_a_series_are_found():
    for text, message, complaint in (('one\n2\n', 'A\n\nB', 'rewrites an earlier'),
                                     ('1\ntwo\n', 'A', 'does not say why')):
        with project():
            command('scripts/check-series')
            commit(text, message)
            patch_qemu('export')
            tap.matches(complaint, command('scripts/check-series', status=1).err)


@tap.case
def patches_are_kept_in_groups():
    with project():
        commit('one\ntwo\nthree\n', group='hooks')
        patch_qemu('export')
        tap.equal([path.parent.name for path in series()], ['2-speed', '3-hooks'])
        for group in 'fixes', 'other':
            commit('mine\n', group=group)
            tap.matches("0003-.* 'Group:'", patch_qemu('export', 1).err)
            git('reset', '--hard', 'exported')


def on_next_release(theirs, result):
    """The patch turns d into D.  Each letter is a line; None is a conflict."""
    def unpack(version, letters):
        shutil.rmtree(TREE)
        (TREE / 'qapi').mkdir(parents=True)
        (TREE / 'VERSION').write_text(version + '\n')
        SOURCE.write_text('\n'.join(letters) + '\n')

    with project():
        series()[0].unlink()
        unpack('10.0.1', 'abcdefg')
        patch_qemu('apply')
        commit(SOURCE.read_text().replace('d', 'D'))
        patch_qemu('export')
        unpack('10.0.2', theirs)
        said = 'this is' if result else 'and conflicts with'
        tap.matches(f'tested on QEMU 10.0.1. {said} 10.0.2',
                    patch_qemu('apply', 0 if result else 1).err)
        tap.equal(''.join(SOURCE.read_text().split()), result or theirs)


tap.add('next-release-merges', on_next_release, 'xaBcdeyfg', 'xaBcDeyfg')
tap.add('next-release-has-the-change', on_next_release, 'abcDefg', 'abcDefg')
tap.add('next-release-conflicts', on_next_release, 'abcXefg', None)


tap.main()
