# SPDX-License-Identifier: GPL-2.0-or-later
"""Derive the stream's format from hw/, in the form that stream.parse_format gives."""
import re

from . import assets

HW = assets.TOP / 'hw'


def _read(path):
    return re.sub(r'(?s)/\*.*?\*/', '', path.read_text()).replace('\\\n', '')


def _defines(text):
    return dict(re.findall(r'(?m)^#define (\w+) +(.*)', text))


def _expand(expression, defines):
    return re.sub(r'\b[A-Z]\w+', lambda name: _expand(defines[name[0]], defines)
                  if name[0] in defines else name[0], expression)


def constants():
    layers = _read(HW / 'space/layers.h')
    defines = _defines(layers) | {'UINT32_MAX': '0xffffffff'}
    found = {name: _expand(value, defines) for name, value in defines.items()
             if name.startswith(('MAPPING_', 'TRACK_')) and '|' not in value and
             '&' not in value}
    found |= {name: str(number) for number, name in
              enumerate(re.findall(r'(?m)^    (LAYER_\w+),', layers))}
    found |= dict(re.findall(r'(CALL_\w+) = (1 << \d+),', _read(HW / 'call/call.h')))
    return {name: eval(value) for name, value in found.items()}


def _variables(name, text, prefix=''):
    """The 64-bit words of a structure, which must consist of nothing else."""
    body = re.search(r'typedef struct %s \{([^}]*)\}' % name, text)[1]
    for kind, fields in re.findall(r'(\w+) ([^;]*);', body):
        for field, count in re.findall(r'(\w+)(?:\[(\w+)\])?', fields):
            if count:
                count = int(_expand(count, _defines(text)))
                yield from (f'{prefix}{field}[{i}]' for i in range(count))
            elif kind in ('uint64_t', 'int64_t', 'vaddr'):
                yield prefix + field
            else:
                yield from _variables(kind, text, f'{prefix}{field}.')


def _layouts():
    text = _read(HW / 'machine/layouts.c')
    defines = _defines(text) | {'KEPT': 'kept', 'NOWHERE': '-', 'WORDS': ''}
    return {name: re.findall(r'[\w-]+', _expand(places, defines))
            for name, places in re.findall(r'    LAYOUT\((\w+),([^)]*)\)', text)}


def routines():
    """For each routine that can wait: its points, and [(variable, place)]."""
    headers = ''.join(map(_read, sorted(HW.rglob('*.h'))))
    layouts = _layouts()
    for text in map(_read, sorted(HW.rglob('*.c'))):
        for name, kind, body in re.findall(
                r'(?s)\bROUTINE\((\w+), (\w+)\)\n(.*?)\n\}', text):
            if names := re.findall(r'\b(?:AWAIT|TRY|POINT)\((\w+)', body):
                variables = list(_variables(kind, text + headers))
                places = layouts.get(name, ['+'] * len(variables))
                yield names, list(zip(variables, places, strict=True))
