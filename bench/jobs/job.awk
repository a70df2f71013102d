# SPDX-License-Identifier: GPL-2.0-or-later
# A damped pendulum, by Euler's method and a series for the sine
BEGIN {
    angle = 1.2; step = 0.0001
    for (i = 0; i < 1000000; i++) {
        square = angle * angle
        sine = angle * (1 - square / 6 * (1 - square / 20))
        speed -= (9.81 * sine + 0.01 * speed) * step
        angle += speed * step
        path += sqrt(speed * speed + 0.5) * step
    }
    printf "%.17g %.17g\n", angle, path
}
