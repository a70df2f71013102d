# A database's buffer manager, called from Python, evicts frames of 4096.
# https://github.com/LadybugDB/ladybug/issues/526
#
# SPDX-License-Identifier: GPL-2.0-or-later
import ctypes
import mmap

libc = ctypes.CDLL(None)
pool = mmap.mmap(-1, 1 << 20, mmap.MAP_PRIVATE)
base = ctypes.addressof(ctypes.c_char.from_buffer(pool))


def release(frame):
    at = ctypes.c_void_p(base + frame * 4096)
    if libc.madvise(at, 4096, mmap.MADV_DONTNEED):  # /* guilty */
        raise RuntimeError('releasing physical memory failed')


for number in range(1, 4):
    release(number)
