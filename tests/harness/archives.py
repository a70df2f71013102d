# SPDX-License-Identifier: GPL-2.0-or-later
"""Run the scripts that fill the cache, and make Debian archives for them."""
import hashlib
import os
import shutil
from contextlib import contextmanager
from email.utils import formatdate
from pathlib import Path

from . import assets
from .commands import command

SCRIPTS = assets.TOP / 'scripts'
CACHE = Path(os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache') / 'subprot'
KEYRING = 'usr/share/keyrings/debian-archive-keyring.gpg'
SLOW = 3000


def tool(name, *words, status=0, **variables):
    result = command(SCRIPTS / name, *words, status=status, timeout=SLOW,
                     env=os.environ | variables)
    result.path = Path(result.out.strip())
    return result


def fetch(*words, **settings):
    return tool('debian-fetch', *words, **settings)


def share_downloads(cache):
    """Let an empty cache use the real one's packages and indexes."""
    # Refresh the indexes first.  A refresh through the link would write the link's
    # path into the real cache's apt.conf.
    fetch('resolve', XDG_CACHE_HOME=str(CACHE.parent))
    cache.mkdir(parents=True)
    (cache / 'debian').symlink_to(CACHE / 'debian')


def write(name, data):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data.encode() if isinstance(data, str) else data)


def make_deb(directory, package, version, files, fields='', arch='ppc64el'):
    write('deb/DEBIAN/control', f'Package: {package}\nVersion: {version}\n{fields}'
          f'Architecture: {arch}\nMaintainer: nobody\nDescription: a test\n')
    for name, data in files.items():
        write(f'deb/{name}', data)
    Path(directory).mkdir(parents=True, exist_ok=True)
    deb = Path(directory, f'{package}_{version}_{arch}.deb')
    command('dpkg-deb', '-Zgzip', '-z1', '--build', 'deb', deb)
    shutil.rmtree('deb')
    return deb


def write_index(mirror, suite, arch):
    """Index the mirror's pool, and return the path of the Release file."""
    packages = ''
    for deb in Path(mirror, 'pool').iterdir():
        data = deb.read_bytes()
        packages += (f'{command("dpkg-deb", "-f", deb).out}Size: {len(data)}\n'
                     f'Filename: pool/{deb.name}\n'
                     f'SHA256: {hashlib.sha256(data).hexdigest()}\n\n')
    name = f'main/binary-{arch}/Packages'
    write(f'{mirror}/dists/{suite}/{name}', packages)
    write(f'{mirror}/dists/{suite}/Release',
          f'Codename: {suite}\nDate: {formatdate(usegmt=True)}\nComponents: main\n'
          f'Architectures: {arch}\nSHA256:\n'
          f' {hashlib.sha256(packages.encode()).hexdigest()} {len(packages)} {name}\n')
    return Path(f'{mirror}/dists/{suite}/Release')


@contextmanager
def signing_key():
    """Yield gpg's command line; the public key is in key.gpg."""
    Path('gnupg').mkdir(mode=0o700)
    gpg = 'gpg', '--homedir', 'gnupg', '--batch', '--yes', '--passphrase', ''
    try:
        command(*gpg, '--quick-generate-key', 'test', 'ed25519')
        command(*gpg, '--output', 'key.gpg', '--export')
        yield gpg
    finally:
        command('gpgconf', '--homedir', 'gnupg', '--kill', 'gpg-agent')
