# SPDX-License-Identifier: GPL-2.0-or-later
"""--image: tarballs, OCI layouts and docker's archives, sound and otherwise."""
import lzma
import os
import random
import stat
from pathlib import Path

import pytest

from harness import assets, images
from harness.archives import write
from harness.commands import command, cross_compile, runner
from harness.images import Layout, directory, entry, hard_link, symlink, tar
from harness.marks import quick

VARIABLES = ['PATH=/opt/bin:/bin', 'GREETING=hello there']
SHOW = ('cd /d; find . -mindepth 1 | sort | xargs stat -c "%n %u:%g %a"; cat changed; '
        'echo "$GREETING"; tool')
SHOWN = '''./becomes-directory 0:0 755
./becomes-directory/in 0:0 644
./changed 70000:5 0
./link 7:8 777
./opaque 0:0 1777
./opaque/early 0:0 644
./opaque/late 0:0 644
./private 33:44 700
./private/secret 33:44 4750
./twin 33:44 4750
new
hello there
the tool
'''


@pytest.fixture
def layers():
    return [
        tar(*images.busybox_system(), entry('d/gone'), entry('d/tree/deep/gone'),
            entry('d/changed', b'old\n', owner=(1, 1)), entry('d/opaque/old'),
            entry('d/becomes-directory'), symlink('opt', '/usr/local'),
            directory('d/private', 0o700, owner=(33, 44)),
            entry('d/private/secret', mode=0o4750, owner=(33, 44))),
        tar(entry('d/.wh.gone'), entry('d/.wh.tree'), entry('d/opaque/early'),
            entry('d/opaque/.wh..wh..opq'), entry('d/opaque/late'),
            directory('d/opaque', 0o1777), directory('d/becomes-directory'),
            entry('d/becomes-directory/in'), hard_link('d/twin', 'd/private/secret'),
            entry('./d/changed', b'new\n', mode=0, owner=(70000, 5)),
            symlink('d/link', 'changed', owner=(7, 8)),
            entry('opt/bin/tool', b'#!/bin/sh\necho the tool\n', mode=0o755)),
    ]


def as_layout(layers):
    layout = Layout('layout')
    return layout.finish(only=layout.image(*layers, variables=VARIABLES))


def as_index(layers):
    layout = Layout('layout')
    return layout.finish(only=layout.index(
        amd64=layout.image(tar(entry('wrong')), architecture='amd64'),
        ppc64le=layout.image(*layers, variables=VARIABLES)))


def as_packed_layout(layers):
    command('tar', '-C', as_index(layers), '-czf', 'packed.tgz', '.')
    return 'packed.tgz'


def as_docker_save(layers):
    return images.docker_save('saved.tar', *layers, variables=VARIABLES)


def as_skopeos_archive(layers):
    command('skopeo', 'copy', f'oci:{as_layout(layers)}', 'docker-archive:s.tar:a:b')
    return 's.tar'


def as_reference(layers):
    return f'oci:{as_index(layers)}:only'


def as_reused_layout(layers):
    for number, contents in enumerate(([tar(entry('old'))], layers)):
        layout = Layout(f'layout{number}')
        source = layout.finish(only=layout.image(*contents, variables=VARIABLES))
        command('skopeo', 'copy', f'oci:{source}', 'oci:reused:latest')
    return 'reused'


@pytest.mark.parametrize('form', [
    pytest.param(as_layout, marks=quick), as_index, as_packed_layout, as_docker_save,
    as_skopeos_archive, as_reference, as_reused_layout])
def test_layers_owners_and_variables(layers, form):
    assert runner('--image', form(layers), 'sh', '-c', SHOW).out == SHOWN


def test_an_image_from_a_pipe(layers):
    image = Path(as_docker_save(layers)).read_bytes()
    assert runner('--image=-', 'sh', '-c', SHOW, input=image).out == SHOWN


def test_a_named_guest_has_the_same(layers, guests):
    runner('--name=g', '--image', as_layout(layers))
    command('rm', '-r', 'layout')
    assert runner('--name=g', 'sh', '-c', SHOW).out == SHOWN
    assert runner('--name=g', '-E', 'GREETING=mine', 'sh', '-c',
                  'echo $GREETING; stat -c %u:%g /bin/busybox').out == 'mine\n0:0\n'


def test_set_user_id_works_only_in_the_guest():
    cross_compile('id', '#include <unistd.h>\nint main() { return geteuid(); }',
                  '-static')
    write('root.tar.xz', lzma.compress(preset=0, data=tar(
        entry('id', Path('id').read_bytes(), mode=0o4755, owner=(33, 0)))))
    runner('--image=root.tar.xz', '--user=nobody', '/id', status=33)
    assert not [path for path in unpack(Path('root.tar.xz')).rglob('*')
                if path.lstat().st_mode & (stat.S_ISUID | stat.S_ISGID)]


def test_a_changed_image_is_not_stale():
    for text in b'one', b'two':
        write('root.tar', tar(*images.busybox_system(), entry('f', text)))
        os.utime('root.tar', (0, 0))
        layout = as_layout([Path('root.tar').read_bytes()])
        for image in 'root.tar', layout, f'oci:{layout}':
            assert runner('--image', image, 'sh', '-c', 'cat /f').out == text.decode()


def refusal(image):
    return runner('--image', image, 'true', status=125).err


def test_wrong_architecture_is_named(layers):
    layout = Layout('layout')
    layout.finish(only=layout.index(amd64=layout.image(*layers),
                                    s390x=layout.image(*layers)))
    assert 'linux/amd64, linux/s390x' in refusal('layout')
    layout.finish(only=layout.image(*layers, architecture='arm64'))
    assert 'linux/arm64' in refusal('layout')
    assert 'linux/arm64' in refusal('oci:layout')
    assert 'linux/386' in refusal(images.docker_save('s', *layers, architecture='386'))
    write('host.tar', tar(entry('bin/sh', Path('/bin/sh').read_bytes())))
    assert 'host.tar is a system for' in refusal('host.tar')


def test_each_wrong_digest_is_named(layers):
    runner('--image', as_index(layers), 'sh', '-c', ':')
    refused = 0
    for blob in Path('layout/blobs/sha256').iterdir():
        data = blob.read_bytes()
        blob.write_bytes(data + b' ')
        result = runner('--image=layout', 'sh', '-c', ':', status=None)
        assert not result.returncode or f'should have sha256:{blob.name}' in result.err
        refused += bool(result.returncode)
        blob.write_bytes(data)
    assert refused == 5, 'the index, the manifest, the configuration and two layers'
    assert 'wrong digest: 1/layer.tar' in refusal(
        images.docker_save('s', *layers, stored=[layers[0], tar(entry('other'))]))


def test_other_bad_input_names_its_cause(layers):
    layout = Layout('two')
    layout.finish(a=layout.image(layers[0]), b=layout.image(*layers))
    write('text', 'no tar file\n' * 100)
    write('empty', '')
    write('short.tar', layers[0][:100_000])
    for image, cause in {'two': "both 'a' and 'b'", 'text': 'no tar file',
                         'empty': 'it is empty', 'short.tar': 'Truncated',
                         'two/blobs': '--root takes', 'debian:13': 'docker://',
                         'oci:two:c': 'skopeo cannot fetch'}.items():
        assert cause in refusal(image)


def unpack(archive, status=0):
    command('rm', '-rf', 'a')
    Path('a/b').mkdir(parents=True)
    command(assets.BUILD / 'subprot-image', 'unpack', archive, 'a/b', status=status)
    return Path('a/b/root')


def test_no_entry_reaches_outside(scratch):
    """Seeded layers of entries that try, by names, links and whiteouts."""
    def outside():
        return command('find', 'victim', '-printf', '%p %m %n %s %C@\n').out

    write('victim/file', 'safe')
    before, chooser, accepted = outside(), random.Random(1), 0
    targets = [f'{scratch}/victim', '../../../victim', '/', '..', 'x', 'y/..']
    names = ['x', 'y', 'x/file', 'y/file', 'x/new', 'x/y', 'x/.wh.file', 'y/.wh.victim',
             'x/.wh..wh..opq', 'y/victim/file', f'{scratch}/victim/file'] * 4 + [
             '../../../victim/file', 'x/../../new', '.wh...', 'x/.wh...']
    for _ in range(300):
        Path('layout').exists() and command('rm', '-r', 'layout')
        layout = as_layout([tar(*(chooser.choice([
            entry(name, b'harm'), directory(name, 0), hard_link(name, 'x/file'),
            symlink(name[0], chooser.choice(targets)),
            symlink(name, f'{scratch}/victim/file')])
            for name in chooser.choices(names, k=3))) for _ in range(2)])
        accepted += (unpack(layout, None) / '../owners').exists()
        assert outside() == before
        assert os.listdir('a') == ['b']
        assert set(os.listdir('a/b')) <= {'root', 'owners', 'environment'}
    assert accepted > 50
    write('up.tar', tar(entry('../up')))
    assert '../up: this entry leads outside the root' in refusal('up.tar')
