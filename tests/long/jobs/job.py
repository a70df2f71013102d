# SPDX-License-Identifier: GPL-2.0-or-later
"""Extension modules, arenas, mapped files, threads and a child process."""
import ctypes
import hashlib
import json
import mmap
import subprocess
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor


def round_trip(seed):
    rows = [{'key': i * seed, 'text': str(i) * 9} for i in range(4000)]
    packed = zlib.compress(json.dumps(rows).encode())
    return sum(row['key'] for row in json.loads(zlib.decompress(packed)))


with ThreadPoolExecutor(4) as pool:
    print(sum(pool.map(round_trip, range(8))))

digest = hashlib.sha256()
for size in range(1000, 400000, 12288):
    with tempfile.TemporaryFile() as file:
        file.truncate(size)
        with mmap.mmap(file.fileno(), size) as view:
            view[-5:] = b'hello'
            view.resize(2 * size)
            view.flush()
            digest.update(view)
print(digest.hexdigest()[:16])

# For a callback, libffi maps executable memory.
print(ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(lambda n: 6 * n)(7))
print(subprocess.check_output(['echo', 'child'], text=True), end='')
