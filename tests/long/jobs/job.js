// SPDX-License-Identifier: GPL-2.0-or-later
// Compiled code, a heap that grows and shrinks, and WebAssembly's guarded memory
let sum = 0;
for (let round = 0; round < 4; round++) {
    const rows = Array.from({ length: 30000 }, (_, n) => ({ n, text: `${n}` }));
    sum += rows.filter(row => /7$/.test(row.text))
        .reduce((total, row) => total + row.n, 0);
    gc();
}
console.log(sum);

const memory = new WebAssembly.Memory({ initial: 1, maximum: 100 });
for (let i = 0; i < 50; i++) {
    memory.grow(1);
    new Uint8Array(memory.buffer).fill(i, -4096);
}
console.log(memory.buffer.byteLength);

const zlib = require('zlib');
zlib.gzip(Buffer.alloc(1 << 20, 'abc'),
          (_, packed) => console.log(zlib.gunzipSync(packed).length));
