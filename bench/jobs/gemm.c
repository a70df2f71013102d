/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Multiply matrices with OpenBLAS, in single and double precision. */
#include <dlfcn.h>
#include <stdio.h>

#define SIZE 400
#define TURNS 3

enum { ROW_MAJOR = 101, NO_TRANSPOSE = 111 };

#define MULTIPLY(type, name)                                                  \
    do {                                                                      \
        void (*gemm)(int, int, int, int, int, int, type, type *, int, type *, \
                     int, type, type *, int) = dlsym(library, name);          \
        static type a[SIZE * SIZE], b[SIZE * SIZE], c[SIZE * SIZE];           \
        double sum = 0;                                                       \
                                                                              \
        for (int i = 0; i < SIZE * SIZE; i++) {                               \
            a[i] = i * 7 % 1009 / 1009.0 - 0.5;                               \
            b[i] = i * 11 % 997 / 997.0 - 0.5;                                \
        }                                                                     \
        for (int i = 0; i < TURNS; i++) {                                     \
            gemm(ROW_MAJOR, NO_TRANSPOSE, NO_TRANSPOSE, SIZE, SIZE, SIZE,     \
                 0.7, a, SIZE, b, SIZE, 0.3, c, SIZE);                        \
        }                                                                     \
        for (int i = 0; i < SIZE * SIZE; i++) {                               \
            sum += c[i];                                                      \
        }                                                                     \
        printf("%a\n", sum);                                                  \
    } while (0)

int main(void)
{
    void *library = dlopen("libopenblas.so.0", RTLD_NOW);

    if (!library) {
        fprintf(stderr, "gemm: %s\n", dlerror());
        return 1;
    }
    MULTIPLY(float, "cblas_sgemm");
    MULTIPLY(double, "cblas_dgemm");
    return 0;
}
