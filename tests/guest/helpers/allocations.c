/*
 * Work for an allocator: threads that get, grow and free blocks of all sizes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define THREADS 4
#define SLOTS 64
#define ROUNDS 40000

/* Returns how many blocks have kept their contents. */
static void *churn(void *seed)
{
    uint32_t state = (uintptr_t)seed;
    unsigned char *blocks[SLOTS] = { NULL };
    uintptr_t intact = 0;

    for (int i = 0; i < ROUNDS; i++) {
        unsigned slot = i % SLOTS;
        size_t size;

        state = state * 1664525 + 1013904223;
        size = 1 + (state >> 8) % (2 << i % 19);
        if (!blocks[slot]) {
            blocks[slot] = memset(aligned_alloc(4096, 4096), slot, 4096);
        }
        blocks[slot] = realloc(blocks[slot], size);
        intact += blocks[slot][0] == slot;
        memset(blocks[slot], slot, size);
        if (state >> 30 == 0) {
            free(blocks[slot]);
            blocks[slot] = NULL;
        }
    }
    for (int i = 0; i < SLOTS; i++) {
        free(blocks[i]);
    }
    return (void *)intact;
}

int main(void)
{
    pthread_t threads[THREADS];
    uintptr_t total = 0;
    void *intact;

    for (uintptr_t i = 0; i < THREADS; i++) {
        pthread_create(&threads[i], NULL, churn, (void *)i);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(threads[i], &intact);
        total += (uintptr_t)intact;
    }
    printf("%s: %zu intact\n", dlsym(RTLD_DEFAULT, "mallctl") ? "jemalloc" :
           dlsym(RTLD_DEFAULT, "__asan_init") ? "asan" : "libc", total);
    return 0;
}
