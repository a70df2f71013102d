/*
 * Leak 77 bytes, beside a thread that is always in a memory call.  The leak
 * checker stops that thread, and then maps memory itself.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <pthread.h>
#include <sanitizer/lsan_interface.h>
#include <stdlib.h>
#include <sys/mman.h>

static void *map_for_ever(void *unused)
{
    while (!munmap(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1,
                        0), 4096)) {
        continue;
    }
    abort();
}

static void *leak(void *unused)
{
    char *volatile block = malloc(77);

    block = NULL;
    return block;
}

int main(void)
{
    pthread_t thread;

    pthread_create(&thread, NULL, map_for_ever, NULL);
    for (int i = 0; i < 20; i++) {
        if (__lsan_do_recoverable_leak_check()) {
            return 2;
        }
    }
    pthread_create(&thread, NULL, leak, NULL);
    return pthread_join(thread, NULL);
}
