// SPDX-License-Identifier: GPL-2.0-or-later
// Long enough for the optimising compiler to take over
const seen = new Map();
let longest = 0;
for (let start = 1; start < 100000; start++) {
    let steps = 0;
    for (let n = start; n !== 1; steps++) {
        n = n % 2 ? 3 * n + 1 : n / 2;
    }
    longest = Math.max(longest, steps);
    seen.set(`steps-${steps}`, { start, steps });
}
console.log([longest, JSON.stringify([...seen.values()]).length].join(" "));
