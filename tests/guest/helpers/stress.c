/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * stress SEED PROCESSES: threads, fork, exec, kill, signals and memory
 * pressure, with each access checked against a model.  All processes use the
 * same addresses, so that a map which reaches the wrong one shows.  It ends
 * once a line has come, and it has made that many processes.
 */
#include "subpage.h"

#include <sys/time.h>

#define WORKERS 4
#define THREADS 2
#define PAGES 8
#define REGION(thread) ((char *)FIXED_ADDRESS + (thread) * PAGES * PAGE)

typedef struct Tally {
    atomic_long processes, checks;
    atomic_bool may_end;
} Tally;

static Tally *tally;
static uint32_t model[THREADS][PAGES];
static uint8_t hidden[THREADS][PAGES];  /* 1 + the mprotected subpage */
static __thread uint64_t state;
static long least_processes;

static unsigned below(unsigned limit)
{
    return next_random(&state) % limit;
}

static void check_some(int thread)
{
    for (int i = 0; i < 4; i++) {
        int page = below(PAGES), subpage = below(SUBPAGES);

        CHECK_EQ(rights_at(REGION(thread) + page * PAGE + subpage * SUBPAGE),
                 hidden[thread][page] == subpage + 1 ? PROT_NONE :
                 rights_in(model[thread][page], subpage));
        tally->checks++;
    }
}

static void change_map(int thread)
{
    int first = below(PAGES), count = 1 + below(PAGES - first);
    uint32_t *words = &model[thread][first];
    bool clear = !below(8);

    for (int i = 0; i < count; i++) {
        words[i] = clear ? 0 : next_random(&state);
    }
    if (count == 1 && !clear) {
        words = absent_map(*words);
    }
    CHECK_OK(subpage_prot(REGION(thread) + first * PAGE, count * PAGE,
                          clear ? NULL : words));
    if (count == 1 && !clear) {
        munmap(words, PAGE);
    }
}

static void change_mapping(int thread)
{
    int page = below(PAGES), subpage = below(SUBPAGES);
    char *p = REGION(thread) + page * PAGE;

    CHECK_OK(mprotect(p, PAGE, PROT_RW));
    CHECK_OK(mprotect(p + subpage * SUBPAGE, SUBPAGE, PROT_NONE));
    hidden[thread][page] = subpage + 1;
}

static void be_child(void *thread)
{
    int fate = below(4);

    check_some((long)thread);
    change_map((long)thread);
    check_some((long)thread);
    if (fate == 0) {
        execl("/proc/self/exe", "stress", "fresh", NULL);
        FAIL("exec");
    } else if (fate == 1) {
        raise(SIGKILL);
    }
}

static void make_child(long thread)
{
    pid_t pid = spawn(be_child, (void *)thread);
    int status;

    tally->processes++;
    if (!below(4)) {
        kill(pid, SIGKILL);
    }
    change_map(thread);
    CHECK_OK(TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)));
    CHECK(status == 0 || status == SIGKILL);
}

static void press_memory(int thread)
{
    if (below(8)) {
        madvise(REGION(thread), PAGES * PAGE, below(2) ? MADV_PAGEOUT :
                                                         MADV_DONTNEED);
    } else {
        int fd = open(below(16) ? "/proc/self/clear_refs" :
                                  "/proc/sys/vm/compact_memory", O_WRONLY);

        CHECK_EQ(write(fd, "1", 1), 1);
        close(fd);
    }
}

static void *work(void *number)
{
    long thread = (long)number % THREADS;

    state = (long)number;
    while (!tally->may_end || tally->processes < least_processes) {
        unsigned choice = below(8);

        if (choice < 3) {
            make_child(thread);
        } else if (choice == 3) {
            press_memory(thread);
        } else if (choice == 4 && machine_call(SUBPROT_PAGE_SIZE) == SUBPAGE) {
            change_mapping(thread);
        } else {
            change_map(thread);
        }
        check_some(thread);
    }
    return NULL;
}

static void interrupt(int signo)
{
    int error = errno;

    CHECK_ERRNO(subpage_prot(NULL, PAGE, (void *)64), EFAULT);
    errno = error;
}

static void be_worker(void *number)
{
    struct itimerval often = { { 0, 7000 }, { 0, 7000 } };
    pthread_t other;

    if ((long)number % 2) {
        CHECK_OK(machine_call(SUBPROT_ENABLE_4K));
    }
    handle_signal(SIGALRM, interrupt, SA_RESTART);
    CHECK_OK(setitimer(ITIMER_REAL, &often, NULL));
    other = start_thread(work, (void *)((long)number * THREADS + 1));
    work((void *)((long)number * THREADS));
    join_thread(other);
}

int main(int argc, char **argv)
{
    pid_t workers[WORKERS];

    map_at(FIXED_ADDRESS, THREADS * PAGES * PAGE);
    if (argc == 2 && !strcmp(argv[1], "fresh")) {
        for (int i = 0; i < THREADS * PAGES; i++) {
            CHECK_EQ(rights_at(REGION(0) + i * (PAGE + SUBPAGE) % MiB),
                     PROT_RW);
        }
        return 0;
    }
    tally = map_shared(PAGE);
    least_processes = number_argument(argc > 2 ? argv[2] : NULL);
    for (long i = 0; i < WORKERS; i++) {
        workers[i] = spawn(be_worker,
                           (void *)(number_argument(argv[1]) * WORKERS + i));
    }
    dprintf(STDOUT_FILENO, "running\n");
    CHECK_EQ(getchar(), '\n');
    tally->may_end = true;
    for (long i = 0; i < WORKERS; i++) {
        expect_success(workers[i]);
    }
    printf("%ld processes, %ld checks\n", tally->processes, tally->checks);
    return 0;
}
