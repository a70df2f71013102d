# SPDX-License-Identifier: GPL-2.0-or-later
"""What management tools expect of the machine: its name, and its devices."""
import re
from pathlib import Path

from harness import assets
from harness.commands import command
from harness.guest import Guest, Setup
from harness.qemu import Qemu

DOMAIN = '''<domain type="qemu">
  <name>test</name> <memory unit="GiB">1</memory>
  <os><type arch="ppc64le" machine="pseries-subprot">hvm</type></os>
  <features>
    <hpt resizing="enabled"><maxpagesize unit="MiB">16</maxpagesize></hpt>
  </features>
  <devices>
    <emulator>{}</emulator> <serial type="pty"/> <panic model="pseries"/>
  </devices>
</domain>'''


def test_libvirt_takes_it_for_pseries(scratch):
    """The driver runs inside virsh.  As root, it would want an account of its own."""
    Path('domain.xml').write_text(DOMAIN.format(assets.qemu().resolve()))
    line = command('unshare', '--map-user=65534', '--map-group=65534', 'virsh', '-c',
                   f'qemu:///embed?root={scratch}/libvirt', 'domxml-to-native',
                   'qemu-argv', 'domain.xml').out
    assert re.search(r'-machine pseries-subprot\S*resize-hpt=enabled\S*'
                     r'cap-hpt-max-page-size=16384k.* .*spapr-vty', line)


def test_the_pseries_name_is_the_same_machine():
    with Guest(Setup(machine='pseries-subprot', programs=['call'])) as guest:
        guest.run('call zero_length')
        assert 'nvram:' not in guest.run('dmesg')


def test_no_listed_device_lacks_a_file():
    """A device may want a bus or a property, but not what only we could ship."""
    names = re.findall(r'(?m)^name "(.*?)"',
                       command(assets.qemu(), '-device', 'help').out)
    created = 0
    for name in names:
        with Qemu([assets.qemu(), '-M', 'subprot', '-m', '256', '-S', '-nodefaults',
                   '-display', 'none', '-audio', 'none', '-monitor', 'stdio', '-device',
                   'qemu-xhci', '-device', name], monitor=False) as qemu:
            qemu.process.stdin.write(b'quit\n')
            status = qemu.wait()[0]
            assert status in (0, 1) and not re.search(
                'romfile|[Cc]ould not (find|load)|module', qemu.messages())
            created += not status
    assert created > len(names) / 2
