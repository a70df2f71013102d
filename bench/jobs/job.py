# SPDX-License-Identifier: GPL-2.0-or-later
"""Imports, calls, dictionaries, strings, regular expressions and JSON."""
import collections
import heapq
import json
import re


def words(count: int) -> list[str]:
    state, result = 1, []
    for _ in range(count):
        state = (state * 1103515245 + 12345) % 2**31
        result.append(f'{"abcdefg"[state % 7:]}{state % 2003:x}')
    return result


def distances(size: int) -> dict[int, int]:
    best: dict[int, int] = {}
    queue = [(0, 1)]
    while queue:
        distance, node = heapq.heappop(queue)
        if node not in best:
            best[node] = distance
            for step in 2, 3, 7:
                heapq.heappush(queue, (distance + step, (node * step + 1) % size))
    return best


text = ' '.join(words(100_000))
counts = collections.Counter(re.findall(r'[a-g]+\d', text))
copy = json.loads(json.dumps([{'word': word, 'at': at} for at, word
                              in enumerate(sorted(text.split()))]))
print(counts.most_common(2), copy[-1], sum(distances(40_009).values()))
