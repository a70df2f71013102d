# SPDX-License-Identifier: GPL-2.0-or-later
"""Element-wise functions, reductions, a transform and a linear system."""
import numpy

x = numpy.arange(1 << 18) * 0.37 % 11
total = 0.0
for turn in range(4):
    y = numpy.exp(-x) * numpy.sin(x + turn) + numpy.sqrt(x)
    total += abs(numpy.fft.rfft(y)).sum() + y.astype(numpy.float32).std()
matrix = y[:90000].reshape(300, 300) + 300 * numpy.eye(300)
print(f'{total:.9g} {numpy.linalg.solve(matrix, x[:300]).sum():.9g}')
