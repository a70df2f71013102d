/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Usage: failures HOW.  Crash or hang in the function named HOW. */
#include "check.h"

#define FRAME __attribute__((noipa, optimize("no-optimize-sibling-calls")))

static char *volatile nowhere;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static inline __attribute__((always_inline)) void inlined(void)
{
    nowhere[0x1234] = 1;
}

static FRAME void store(void)
{
    inlined();
}

static FRAME void in_library(void)
{
    puts(nowhere);
}

static FRAME void aborts(void)
{
    abort();
}

static FRAME void traps(void)
{
    __builtin_trap();
}

static FRAME void calls_null(void)
{
    ((void (*)(void))nowhere)();
}

static FRAME void *thread(void *arg)
{
    store();
    return NULL;
}

static FRAME void in_thread(void)
{
    join_thread(start_thread(thread, NULL));
}

static FRAME void handler(int signo)
{
    aborts();
}

static FRAME void in_handler(void)
{
    sigaltstack(&(stack_t) { malloc(MiB), 0, MiB }, NULL);
    handle_signal(SIGSEGV, handler, SA_ONSTACK);
    store();
}

static FRAME void overflows(void)
{
    if (!nowhere) {
        overflows();
    }
}

static FRAME void *spin(void *arg)
{
    while (!nowhere) {
        continue;
    }
    return NULL;
}

static FRAME void *await_lock(void *arg)
{
    pthread_mutex_lock(&lock);
    return NULL;
}

static FRAME void hangs(void)
{
    pthread_mutex_lock(&lock);
    start_thread(spin, NULL);
    start_thread(await_lock, NULL);
    pause();
}

static FRAME void eats_memory(void)
{
    for (;;) {
        nowhere = memset(map_at(0, MiB), 1, MiB);
    }
}

FRAME int main(int argc, char **argv)
{
    static const TestCase ways[] = {
        CASE(store), CASE(in_library), CASE(aborts), CASE(traps),
        CASE(calls_null), CASE(in_thread), CASE(in_handler), CASE(overflows),
        CASE(hangs), CASE(eats_memory),
    };

    /* Undo the SIGSEGV handler that the tests' library installs. */
    signal(SIGSEGV, SIG_DFL);
    for (size_t i = 0; argc == 2 && i < ARRAY_SIZE(ways); i++) {
        if (!strcmp(argv[1], ways[i].name)) {
            ways[i].run();
        }
    }
    return EXIT_FAILURE;
}
