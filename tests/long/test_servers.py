# SPDX-License-Identifier: GPL-2.0-or-later
"""Debian's database servers, in a named guest."""
import pytest

from harness.commands import runner
from harness.guest import wait_until
from harness.marks import LONG, needs

PACKAGES = 'postgresql,redis-server'
pytestmark = [*LONG, needs(f'root:{PACKAGES}'), pytest.mark.usefixtures('guests')]


def inside(*words, **settings):
    return runner('--name=db', '--clear-env', *words, cwd='/', **settings).out


def start_servers(*flags):
    inside(*flags, 'service', 'postgresql', 'start')
    inside('service', 'redis-server', 'start')
    wait_until('Redis answers',
               lambda: inside('redis-cli', 'ping', status=None) == 'PONG\n')


def sql(statement):
    return inside('--user=postgres', 'psql', '-qAtc', statement)


def test_servers_serve_later_commands():
    start_servers(f'--with={PACKAGES}')
    inside('redis-cli', 'set', 'key', 'value')
    sql('create table t as select generate_series(1, 1000) n')
    for _ in 'running', 'started again':
        assert inside('redis-cli', 'get', 'key') == 'value\n'
        assert sql('select sum(n) from t') == '500500\n'
        runner('--stop=db')
        start_servers()


def test_a_server_starts_in_a_fresh_guest():
    assert runner(f'--with={PACKAGES}', '--timeout=120', 'sh', '-c',
                  'stat -c "%U %a" /var/lib/redis; service redis-server start >&2; '
                  'until redis-cli ping; do sleep 1; done'
                  ).out == 'redis 750\nPONG\n'
