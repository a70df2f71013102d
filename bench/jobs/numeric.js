// SPDX-License-Identifier: GPL-2.0-or-later
// Bodies that attract each other, in code that the optimising compiler makes
const count = 60;
const place = Float64Array.from({ length: 2 * count }, (_, i) => i * 37 % 101);
const speed = new Float64Array(2 * count);
for (let step = 0; step < 2000; step++) {
    for (let i = 0; i < 2 * count; i += 2) {
        for (let j = 0; j < 2 * count; j += 2) {
            const x = place[j] - place[i], y = place[j + 1] - place[i + 1];
            const square = x * x + y * y + 1;
            const pull = 0.01 / (square * Math.sqrt(square));
            speed[i] += x * pull;
            speed[i + 1] += y * pull;
        }
    }
    speed.forEach((value, i) => { place[i] += value; });
}
console.log(place.reduce((sum, value) => sum + Math.abs(value)).toString());
