/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * threads-4k SEED [ROUNDS]: threads make random memory calls, each in strips of
 * its own that share 64K pages with the others'.  It ends after ROUNDS, or else
 * at a line of input.  Its last line has the number of rounds and a digest of
 * all that the threads saw, which must be the same as on a 4K kernel.
 */
#include "probe.h"

#include <poll.h>

#define ARENA ((char *)(64 * GiB))
#define THREADS 4
#define STRIPS 4
#define STRIP_PAGES 5
#define STEPS_PER_ROUND 50

typedef struct Worker {
    pthread_t thread;
    int index, file;
    uint64_t state, digest;
    int pages[STRIPS];      /* each strip starts with one mapping, this long */
} Worker;

static pthread_barrier_t round_ended;
static long rounds, wanted_rounds;
static bool is_over;

static unsigned below(Worker *w, unsigned limit)
{
    return next_random(&w->state) % limit;
}

static void record(Worker *w, uint64_t seen)
{
    w->digest = (w->digest ^ seen) * 0x100000001b3;
}

static char *strip_at(const Worker *w, int strip)
{
    return ARENA + (strip * THREADS + w->index) * STRIP_PAGES * SUBPAGE;
}

static void record_place(Worker *w, void *result)
{
    record(w, result == MAP_FAILED ? errno : (uintptr_t)result);
}

/*
 * Read each page through a pipe, so that a bad one gives EFAULT, not a signal.
 */
static void look(Worker *w, int *ends)
{
    for (int strip = 0; strip < STRIPS; strip++) {
        for (int i = 0; i < STRIP_PAGES; i++) {
            uint64_t word = -1;

            if (write(ends[1], strip_at(w, strip) + i * SUBPAGE,
                      sizeof(word)) > 0) {
                CHECK(read(ends[0], &word, sizeof(word)) == sizeof(word));
            }
            record(w, word);
        }
    }
}

static void map_strip(Worker *w, int strip, int pages)
{
    char *at = strip_at(w, strip);
    bool of_file = !below(w, 3);

    record(w, munmap(at, STRIP_PAGES * SUBPAGE));
    record_place(w, mmap(at, pages * SUBPAGE, PROT_READ | PROT_WRITE,
                         MAP_FIXED | (of_file ? MAP_SHARED :
                                      MAP_PRIVATE | MAP_ANONYMOUS),
                         of_file ? w->file : -1,
                         of_file ? below(w, 16) * SUBPAGE : 0));
    w->pages[strip] = pages;
}

static void step(Worker *w)
{
    int strip = below(w, STRIPS), other = (strip + 1) % STRIPS;
    int pages = 1 + below(w, STRIP_PAGES), had = w->pages[strip];
    char *at = strip_at(w, strip);

    switch (had ? below(w, 6) : 0) {
    case 0:
        map_strip(w, strip, pages);
        break;
    case 1:
        record(w, munmap(strip_at(w, other), STRIP_PAGES * SUBPAGE));
        record_place(w, mremap(at, had * SUBPAGE, pages * SUBPAGE,
                               MREMAP_MAYMOVE | MREMAP_FIXED,
                               strip_at(w, other)));
        w->pages[strip] = 0;
        w->pages[other] = pages;
        break;
    case 2:
        record_place(w, mremap(at, had * SUBPAGE, pages * SUBPAGE, 0));
        w->pages[strip] = pages;
        break;
    case 3:
        record(w, madvise(at, (1 + below(w, had)) * SUBPAGE, MADV_DONTNEED));
        break;
    case 4:
        record(w, mprotect(at, had * SUBPAGE, PROT_READ));
        record(w, *(volatile uint64_t *)at);
        record(w, mprotect(at, had * SUBPAGE, PROT_READ | PROT_WRITE));
        break;
    default:
        for (int i = 0; i < had; i++) {
            *(uint64_t *)(at + i * SUBPAGE) = next_random(&w->state);
        }
    }
}

static void end_round(void)
{
    if (pthread_barrier_wait(&round_ended)) {
        is_over = ++rounds == wanted_rounds ||
                  (!wanted_rounds &&
                   poll(&(struct pollfd) { STDIN_FILENO, POLLIN }, 1, 0) > 0);
    }
    pthread_barrier_wait(&round_ended);
}

static void *work(void *opaque)
{
    Worker *w = opaque;
    int ends[2];

    CHECK(!pipe(ends));
    w->file = memfd_create("strips", 0);
    CHECK(!ftruncate(w->file, 256 * SUBPAGE));
    while (!is_over) {
        for (int i = 0; i < STEPS_PER_ROUND; i++) {
            step(w);
            if (i % 5 == 0) {
                look(w, ends);
            }
        }
        end_round();
    }
    return NULL;
}

int main(int argc, char **argv)
{
    Worker workers[THREADS];
    uint64_t digest = 0;

    wanted_rounds = argc > 2 ? atol(argv[2]) : 0;
    pthread_barrier_init(&round_ended, NULL, THREADS);
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (Worker) {
            .index = i, .state = atol(argv[1]) * THREADS + i + 1
        };
        CHECK(!pthread_create(&workers[i].thread, NULL, work, &workers[i]));
    }
    dprintf(STDOUT_FILENO, "running\n");
    for (int i = 0; i < THREADS; i++) {
        pthread_join(workers[i].thread, NULL);
        digest = digest * 31 + workers[i].digest;
    }
    if (!wanted_rounds) {
        getchar();
    }
    printf("%ld rounds: %016llx\n", rounds, (unsigned long long)digest);
    return 0;
}
