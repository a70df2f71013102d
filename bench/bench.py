#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Run this machine and its peers in turn; print medians, spread and ratios."""
import argparse
import sys
from collections import defaultdict
from fnmatch import fnmatch
from statistics import geometric_mean, median

from harness.qemu import Failure
from measure import job_of, measure
from rows import GROUPS, MEANS, MEMORY, Row, Sample

LINE = '{:28} {:>16} {:>16} {:>8} {:>8}  {}'

Results = dict[Sample, list[float]]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('rows', nargs='*', default=['*'], metavar='ROW',
                        help='a group, a row, or a pattern (default: all)')
    parser.add_argument('-n', '--repeat', type=int, default=5,
                        help='how often to run each workload (default: 5)')
    parser.add_argument('--only-ours', action='store_true',
                        help='run no peer, and print no ratios')
    parser.add_argument('--no-options', action='store_true',
                        help='leave out the gain from build options alone')
    parser.add_argument('--list', action='store_true',
                        help='list the groups and their rows')
    arguments = parser.parse_args()
    if arguments.repeat < 1:
        parser.error('--repeat must be at least 1')
    return arguments


def choose(patterns: list[str]) -> list[Row]:
    chosen = []
    for pattern in patterns:
        found = [row for group, (_, rows) in GROUPS.items() for row in rows
                 if pattern == group or fnmatch(row.name, pattern)]
        if not found:
            sys.exit(f'bench: no row matches {pattern!r}; try --list')
        chosen += found
    return chosen


def samples_of(row: Row, arguments: argparse.Namespace) -> list[Sample]:
    if arguments.only_ours:
        return [row.ours]
    if arguments.no_options or not row.options:
        return [row.ours, row.peer]
    return [row.ours, row.peer, row.options]


def collect(group: str, samples: list[Sample], repeat: int) -> Results:
    """Run a row's samples back to back, so that the host's load affects all alike."""
    results: Results = defaultdict(list)
    samples = sorted(samples, key=lambda sample: job_of(sample[1]))
    for turn in range(repeat):
        print(f'{group}: round {turn + 1} of {repeat}', file=sys.stderr)
        for sample, value in zip(samples, measure(samples), strict=True):
            results[sample].append(value)
    return dict(results)


def figure(results: Results, sample: Sample) -> str:
    """The median, and half the range as a percentage of the median."""
    if sample not in results:
        return '-'
    values = results[sample]
    middle = median(values)
    units = ([('MiB', 1 << 20)] if sample[1] == MEMORY else
             [('ns', 1), ('us', 10**3), ('ms', 10**6), ('s', 10**9)])
    unit, size = next((pair for pair in units if middle < 999.5 * pair[1]),
                      units[-1])
    spread = (max(values) - min(values)) / 2 / middle
    return f'{middle / size:.3g} {unit} ±{spread:3.0%}'


def ratio(results: Results, peer: Sample, ours: Sample | None) -> float | None:
    if peer not in results or ours not in results:
        return None
    return median(results[peer]) / median(results[ours])


def print_line(name: str, ours: str, peer: str, gain: float | None,
               options: float | None, target: float | None) -> None:
    verdict = ''
    if gain and target:
        verdict = f'{target:.3g}x ' + ('met' if gain >= target else 'MISSED')
    ratios = (f'{value:.2f}x' if value else '-' for value in (gain, options))
    print(LINE.format(name, ours, peer, *ratios, verdict).rstrip(), flush=True)


def print_group(title: str, rows: list[Row], results: Results) -> None:
    print(f'\n{title}')
    print(LINE.format('', 'subprot', 'peer', 'ratio', 'options', 'target'))
    gains = {}
    for row in rows:
        gain, options = gains[row.name] = [ratio(results, row.peer, sample)
                                           for sample in (row.ours, row.options)]
        print_line(row.name, figure(results, row.ours),
                   figure(results, row.peer), gain, options, row.target)
        for names, target in MEANS.items():
            if row.name == names[-1] and gains.keys() >= set(names):
                means = [geometric_mean(column) if all(column) else None
                         for column in zip(*(gains[name] for name in names))]
                print_line('geometric mean', '', '', means[0], means[1], target)


def main() -> None:
    arguments = parse_arguments()
    if arguments.list:
        for group, (_, rows) in GROUPS.items():
            print(f'{group}:', *(row.name for row in rows))
        return
    chosen = choose(arguments.rows)
    print(f'Medians of {arguments.repeat}, ± half the range.  A ratio is peer '
          '/ subprot; "options" is\npeer / the peer with our build '
          'options, the gain from those alone.')
    for group, (title, rows) in GROUPS.items():
        if shown := [row for row in rows if row in chosen]:
            samples = list(dict.fromkeys(
                sample for row in shown for sample in samples_of(row, arguments)))
            try:
                results = collect(group, samples, arguments.repeat)
            except (AssertionError, Failure) as failure:
                sys.exit(f'bench: {failure}')
            print_group(title, shown, results)


if __name__ == '__main__':
    main()
