# SPDX-License-Identifier: GPL-2.0-or-later
"""Make root tarballs, OCI layouts and what docker save writes."""
import gzip
import hashlib
import io
import json
import tarfile
from pathlib import Path

from .archives import fetch, write

OCI = 'application/vnd.oci.image.'


def entry(name, data=b'', kind=tarfile.REGTYPE, mode=0o644, owner=(0, 0), to=''):
    info = tarfile.TarInfo(name)
    info.type, info.mode, info.linkname, info.size = kind, mode, to, len(data)
    info.uid, info.gid = owner
    info.mtime = 1_000_000_000
    return info, data


def directory(name, mode=0o755, **details):
    return entry(name, kind=tarfile.DIRTYPE, mode=mode, **details)


def symlink(name, to, **details):
    return entry(name, kind=tarfile.SYMTYPE, to=to, **details)


def hard_link(name, to):
    return entry(name, kind=tarfile.LNKTYPE, to=to)


def tar(*entries):
    result = io.BytesIO()
    with tarfile.open(fileobj=result, mode='w') as archive:
        for info, data in entries:
            archive.addfile(info, io.BytesIO(data))
    return result.getvalue()


def busybox_system():
    busybox = (fetch('system').path / 'bin/busybox').read_bytes()
    return [entry('bin/busybox', busybox, mode=0o755), symlink('bin/sh', 'busybox')]


def digest(data):
    return hashlib.sha256(data).hexdigest()


def configuration(layers, architecture, variables):
    return json.dumps({
        'architecture': architecture, 'os': 'linux', 'config': {'Env': variables},
        'rootfs': {'type': 'layers',
                   'diff_ids': [f'sha256:{digest(layer)}' for layer in layers]},
    }).encode()


class Layout:
    """An OCI layout.  The methods that add to it return a descriptor."""

    def __init__(self, path):
        self.path = Path(path)
        write(self.path / 'oci-layout', '{"imageLayoutVersion": "1.0.0"}')

    def blob(self, kind, data):
        if isinstance(data, dict):
            data = json.dumps({'schemaVersion': 2, 'mediaType': OCI + kind} |
                              data).encode()
        write(self.path / 'blobs/sha256' / digest(data), data)
        return {'mediaType': OCI + kind, 'digest': f'sha256:{digest(data)}',
                'size': len(data)}

    def image(self, *layers, architecture='ppc64le', variables=()):
        return self.blob('manifest.v1+json', {
            'config': self.blob('config.v1+json',
                                configuration(layers, architecture, variables)),
            'layers': [self.blob('layer.v1.tar+gzip', gzip.compress(layer, 1))
                       for layer in layers]})

    def index(self, **images):
        """The keywords are the architectures."""
        return self.blob('index.v1+json', {'manifests': [
            image | {'platform': {'os': 'linux', 'architecture': architecture}}
            for architecture, image in images.items()]})

    def finish(self, **named):
        write(self.path / 'index.json', json.dumps({'schemaVersion': 2, 'manifests': [
            descriptor | {'annotations': {'org.opencontainers.image.ref.name': name}}
            for name, descriptor in named.items()]}))
        return self.path


def docker_save(path, *layers, architecture='ppc64le', variables=(), stored=None):
    """The format of Docker before 25.  @stored replaces the layers' bytes."""
    config = configuration(layers, architecture, variables)
    names = [f'{number}/layer.tar' for number in range(len(layers))]
    manifest = [{'Config': f'{digest(config)}.json', 'RepoTags': ['test:latest'],
                 'Layers': names}]
    write(path, tar(*map(entry, names, stored or layers),
                    entry(f'{digest(config)}.json', config),
                    entry('manifest.json', json.dumps(manifest).encode())))
    return path
