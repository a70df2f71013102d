# SPDX-License-Identifier: GPL-2.0-or-later
"""Sound, a picture and a film for the encoders: smooth shapes, edges and noise."""
import io
import math
import random
import struct
import wave


def sound(seconds: int) -> bytes:
    rate, noise = 48000, random.Random(1)
    samples = []
    for n in range(seconds * rate):
        pitch = 0.03 * 1.06 ** (n // 12000 * 7 % 24)
        tone = sum(math.sin(n * pitch * k) / k for k in (1, 2, 5))
        samples += [int(tone * (12000 - n % 12000) * side + noise.gauss(0, 300))
                    for side in (0.9, 0.6)]
    file = io.BytesIO()
    with wave.open(file, 'wb') as out:
        out.setparams((2, 2, rate, 0, 'NONE', ''))
        out.writeframes(struct.pack(f'<{len(samples)}h', *samples))
    return file.getvalue()


def plane(width: int, height: int, shift: int) -> bytes:
    noise = random.Random(shift)
    return bytes(int(100 + 50 * math.sin((x + shift) * (y + 90) / 4000)
                     + 40 * ((x - shift) // 37 + y // 23 & 1) + noise.random() * 12)
                 for y in range(height) for x in range(width))


def picture(width: int, height: int) -> bytes:
    """A strip of 128 rows, repeated."""
    strip = bytearray(3 * width * 128)
    for colour in range(3):
        strip[colour::3] = plane(width, 128, 40 * colour)
    return b'P6 %d %d 255\n' % (width, height) + strip * (height // 128)


def film(width: int, height: int, frames: int) -> bytes:
    return b'YUV4MPEG2 W%d H%d F25:1 Ip A1:1 C420jpeg\n' % (width, height) + b''.join(
        b'FRAME\n' + plane(width, height, 3 * n) + plane(width // 2, height, n)
        for n in range(frames))
