/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * random-4k SEED STEPS [FROM]: make random memory calls, and probe every 4K
 * page after each.  The output must be the same in 4K mode as on a 4K kernel.
 * It is a digest and, from step FROM on, every call and probe.
 *
 * The calls go to an arena, to static data and to the stack.  Meanwhile a
 * timer's handler maps memory, and a second thread counts in pages that lie
 * between the zones of the arena.
 *
 * To avoid the differences that docs/limits.rst lists, the program keeps a
 * small model of its mappings.  It prints only what it has observed, never the
 * model.
 */
#include "probe.h"

#include <stdarg.h>
#include <sys/time.h>

#define ARENA ((char *)(64 * GiB))
#define FILE_PAGES 160
#define MOST_PAGES 40
#define REPORT_EVERY 200

/*
 * One numbering covers the pages of the arena, the static data and the stack.
 * Each zone of the arena ends at a page that the watcher thread uses.
 */
enum {
    WATCHED_ANONYMOUS = 53, WATCHED_PRIVATE = 73, WATCHED_SHARED = 101,
    DATA = 102, BSS = DATA + 20, STACK = BSS + 20, ALL_PAGES = STACK + 20,
};

static const struct {
    int first, after;
} zones[] = {
    { 0, WATCHED_ANONYMOUS }, { 0, WATCHED_ANONYMOUS },
    { WATCHED_ANONYMOUS + 1, WATCHED_PRIVATE },
    { WATCHED_PRIVATE + 1, WATCHED_SHARED },
    { DATA, BSS }, { BSS, STACK }, { STACK, ALL_PAGES },
};

static char data[BSS - DATA][SUBPAGE] __attribute__((aligned(SUBPAGE))) = {
    [0 ... BSS - DATA - 1] = { [8] = 77 }
};
static char bss[STACK - BSS][SUBPAGE] __attribute__((aligned(SUBPAGE)));
static char *stack;

static uint64_t state, digest;
static bool verbose;
static int file, changing_file, log_file, zone_end;

/*
 * For each page, prot[] has its protection or HOLE.  Pages with the same number
 * in vma[] are in one VMA in Linux.
 */
enum { HOLE = -1 };
static int prot[ALL_PAGES], vma[ALL_PAGES], last_vma, step;
static bool advised[ALL_PAGES];

/*
 * How a private mapping follows a file that changes.  In 4K mode a store copies
 * 64K, so for writable mappings only the rights and the signals are compared.
 * The log file's bytes are compared too, since it only gains and loses whole
 * pages.
 */
typedef enum Following {
    NO_FOLLOWER, FOLLOWS_BYTES, FOLLOWS_SIZE, FOLLOWS_LOG
} Following;
static Following follows[ALL_PAGES];

static unsigned below(unsigned limit)
{
    return next_random(&state) % limit;
}

static char *at(int page)
{
    return page >= STACK ? stack + (page - STACK) * SUBPAGE :
           page >= BSS ? bss[page - BSS] :
           page >= DATA ? data[page - DATA] : ARENA + page * SUBPAGE;
}

static bool is_watched(int page)
{
    return page == WATCHED_ANONYMOUS || page == WATCHED_PRIVATE ||
           page == WATCHED_SHARED;
}

static void __attribute__((format(printf, 1, 2))) say(const char *format, ...)
{
    char text[200];
    va_list args;

    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    for (char *p = text; *p; p++) {
        digest = digest * 0x100000001b3 ^ *p;
    }
    if (verbose) {
        fputs(text, stdout);
    }
}

static bool report(const char *what, int first, int count, long detail,
                   long result)
{
    say("%d: %s %d+%d %lx: %d\n", step, what, first, count, detail,
        errno_of(result));
    return result != -1;
}

static void probe_all(void)
{
    for (int i = 0; i < ALL_PAGES; i += 1 + is_watched(i + 1)) {
        Fault fault = attempt(load_byte, at(i) + 8);

        if (fault.signo) {
            CHECK_EQ(fault.address, at(i) + 8);
            say("%c ", fault.signo == SIGBUS ? 'B' :
                       fault.code == SEGV_MAPERR ? '.' : '-');
        } else if (follows[i] == FOLLOWS_SIZE) {
            say("%d ", rights_at(at(i) + 8));
        } else {
            say("%c%c%02x%02x ", rights_at(at(i) + 8) == PROT_RW ? 'w' : 'r',
                *(uint32_t *)at(i) != INSN_BLR ? ' ' :
                allows(call_code, at(i)) ? 'x' : 'n', at(i)[8],
                at(i)[SUBPAGE - 1]);
        }
    }
    say("\n");
}

static int random_prot(void)
{
    static const int prots[] = {
        PROT_NONE, PROT_READ, PROT_RW, PROT_RW, PROT_RWX, PROT_WRITE,
        PROT_READ | PROT_EXEC,
    };

    return prots[below(ARRAY_SIZE(prots))];
}

static void note_mapped(int first, int count, int new_prot, Following following)
{
    last_vma++;
    for (int i = first; i < first + count; i++) {
        prot[i] = new_prot;
        vma[i] = last_vma;
        follows[i] = following;
        advised[i] = false;
    }
}

static bool has_hole(int first, int count)
{
    for (int i = first; i < first + count; i++) {
        if (prot[i] == HOLE) {
            return true;
        }
    }
    return false;
}

static bool has_follower(int first, int count, Following following)
{
    for (int i = first; i < first + count; i++) {
        if (follows[i] == following) {
            return true;
        }
    }
    return false;
}

static void do_mmap(int first, int count, size_t length)
{
    static const int kinds[] = {
        MAP_PRIVATE_ANON, MAP_PRIVATE_ANON, MAP_PRIVATE_ANON, MAP_PRIVATE,
        MAP_PRIVATE, MAP_SHARED, MAP_SHARED, MAP_SHARED | MAP_ANONYMOUS,
    };
    int kind = kinds[below(ARRAY_SIZE(kinds))], new_prot = random_prot();
    int flags = kind | (below(4) ? MAP_FIXED : MAP_FIXED_NOREPLACE);
    Following following = kind == MAP_PRIVATE ? below(4) : NO_FOLLOWER;
    off_t offset =
        (below(2) ? first % MOST_PAGES : below(MOST_PAGES)) * SUBPAGE;

    new_prot &= ~(following == FOLLOWS_BYTES ? PROT_WRITE : 0);
    if (report("mmap", first, count, offset << 24 | flags << 4 | new_prot,
               (long)mmap(at(first), length, new_prot, flags,
                          following == FOLLOWS_LOG ? log_file :
                          kind == MAP_SHARED || following ? changing_file :
                                                            file,
                          offset))) {
        note_mapped(first, count, new_prot, following);
    }
}

static void do_change_file(int first, int count, size_t length)
{
    off_t size = below((below(2) ? 2 : 4) * MOST_PAGES * SUBPAGE);

    if (below(2)) {
        report("ftruncate", 0, 0, size, ftruncate(changing_file, size));
    } else {
        size = (size & -SUBPAGE) + 8;
        report("pwrite", 0, 0, size,
               pwrite(changing_file, &(char) { step }, 1, size));
    }
}

static void do_change_log(int first, int count, size_t length)
{
    off_t size = lseek(log_file, 0, SEEK_END);
    char page[SUBPAGE];

    if (size >= 2 * MOST_PAGES * SUBPAGE || !below(3)) {
        size = below(2 * MOST_PAGES) * SUBPAGE;
        report("cut log", 0, 0, size, ftruncate(log_file, size));
        return;
    }
    for (int i = 0; i < count; i++) {
        report("append", 0, 0, size,
               write(log_file, memset(page, step + i, SUBPAGE), SUBPAGE));
    }
}

static bool names_shared_memory(const char *line)
{
    return !strncmp(line + strcspn(line, "/\n"), "/dev/zero", 9);
}

/* What /proc/self/maps says of each page */
static void do_read_maps(int first, int count, size_t length)
{
    static char text[1 << 16];
    int fd = open("/proc/self/maps", O_RDONLY);
    size_t size = 0;

    for (long part; (part = read(fd, text + size, sizeof(text) - 1 - size));) {
        CHECK_OK(part);
        size += part;
    }
    text[size] = '\0';
    close(fd);
    for (int i = first; i < first + count; i++) {
        unsigned long start, end, offset, inode, address = (uintptr_t)at(i);
        char rights[5];

        for (char *line = text; *line; line = strchr(line, '\n') + 1) {
            CHECK_EQ(sscanf(line, "%lx-%lx %4s %lx %*s %lu", &start, &end,
                            rights, &offset, &inode),
                     5);
            if (start <= address && address < end) {
                say("%d:%s:%lx ", i, rights,
                    inode && !names_shared_memory(line) ?
                    offset + address - start : 0);
            }
        }
    }
    say("\n");
}

static void do_munmap(int first, int count, size_t length)
{
    if (first < STACK &&
        report("munmap", first, count, 0, munmap(at(first), length))) {
        note_mapped(first, count, HOLE, NO_FOLLOWER);
    }
}

static void do_mprotect(int first, int count, size_t length)
{
    int new_prot = has_hole(first, count) ? PROT_NONE : random_prot();

    new_prot &= ~(has_follower(first, count, FOLLOWS_BYTES) ? PROT_WRITE : 0);
    report("mprotect", first, count, new_prot,
           mprotect(at(first), length, new_prot));
    for (int i = first, old = 0; i < first + count && prot[i] != HOLE; i++) {
        last_vma += vma[i] != old;
        old = vma[i];
        vma[i] = last_vma;
        prot[i] = new_prot;
    }
}

static void do_madvise(int first, int count, size_t length)
{
    static const int kinds[] = {
        MADV_DONTNEED, MADV_DONTNEED, MADV_DONTFORK, MADV_DOFORK,
        MADV_WIPEONFORK, MADV_KEEPONFORK, MADV_WILLNEED, MADV_REMOVE, 77,
    };
    int advice = kinds[below(ARRAY_SIZE(kinds))];

    /* The child's stack must have no hole. */
    if (advice == MADV_DONTFORK && first >= STACK) {
        return;
    }
    report("madvise", first, count, advice, madvise(at(first), length, advice));
    for (int i = first; i < first + count; i++) {
        advised[i] |= advice >= MADV_DONTFORK && advice <= MADV_KEEPONFORK;
    }
}

/* Whether Linux has merged two VMAs cannot be seen, so stay within one. */
static void do_mremap(int first, int count, size_t length)
{
    int new_count = 1 + below(20), to = below(WATCHED_ANONYMOUS - new_count);
    int flags = below(2) ? 0 : MREMAP_MAYMOVE | MREMAP_FIXED;
    int old_prot = prot[first];
    Following following = follows[first];

    for (int i = first; i < first + count; i++) {
        if (vma[i] != vma[first] || advised[i]) {
            return;
        }
    }
    if (first >= STACK || (!flags && first + new_count > zone_end)) {
        return;
    }
    if (flags && !below(4)) {
        flags |= MREMAP_DONTUNMAP;
        new_count = count;
        length = count * SUBPAGE;
        to = below(WATCHED_ANONYMOUS - count);
    }
    to = flags ? to : first;
    if (report("mremap", first, count, flags << 16 | to << 8 | new_count,
               (long)mremap(at(first), length, new_count * SUBPAGE, flags,
                            at(to)))) {
        if (!(flags & MREMAP_DONTUNMAP)) {
            note_mapped(first, count, HOLE, NO_FOLLOWER);
        }
        note_mapped(to, new_count, old_prot, following);
    }
}

static void do_lock(int first, int count, size_t length)
{
    unsigned char vector[MOST_PAGES];

    report("mlock", first, count, 0, mlock(at(first) + 5, length - 5));
    report("msync", first, count, 0, msync(at(first), length, MS_INVALIDATE));
    report("munlock", first, count, 0, munlock(at(first), length));
    report("mincore", first, count, 0, mincore(at(first), length, vector));
    for (int i = first; i < first + count; i++) {
        advised[i] = true;
    }
}

static void write_page(void *page)
{
    *(volatile uint32_t *)page = INSN_BLR;
    ((char *)page)[8] = ((char *)page)[SUBPAGE - 1] = step;
    sync_code(page);
}

static void do_write(int first, int count, size_t length)
{
    for (int i = first; i < first + count; i++) {
        attempt(write_page, at(i));
    }
}

static void probe_in_child(void *result)
{
    probe_all();
    fflush(stdout);
    *(uint64_t *)result = digest;
}

static void do_fork(int first, int count, size_t length)
{
    static uint64_t *result;

    result = result ?: map_shared(SUBPAGE);
    fflush(stdout);
    if (!below(4)) {
        run_in_child(probe_in_child, result);
        digest = *result;
    }
}

static void do_brk(int first, int count, size_t length)
{
    static char *base;
    char *new;

    if (!base) {
        base = (char *)(((long)sbrk(PAGE) + PAGE) & -PAGE);
        CHECK_OK(brk(base));
    }
    new = base + first * SUBPAGE + length % SUBPAGE;
    report("brk", first, 0, length % SUBPAGE, brk(new));
    for (char *p = base; p < base + ALL_PAGES * SUBPAGE; p += SUBPAGE) {
        if (allows(load_byte, p)) {
            say("%d ", (*p)++);
        }
    }
    say("\n");
}

static void take_step(void)
{
    static void (*const operations[])(int, int, size_t) = {
        do_mmap, do_mmap, do_mmap, do_munmap, do_mprotect, do_mprotect,
        do_madvise, do_madvise, do_mremap, do_mremap, do_mremap, do_write,
        do_write, do_write, do_lock, do_fork, do_brk, do_change_file,
        do_change_log, do_read_maps,
    };
    int zone = below(ARRAY_SIZE(zones)), end = zones[zone].after;
    int first = zones[zone].first + below(end - zones[zone].first);
    int most = below(4) ? 4 : MOST_PAGES;
    int count = 1 + below(most < end - first ? most : end - first);
    size_t length = count * SUBPAGE - (below(4) ? 0 : below(SUBPAGE - 8));

    zone_end = end;
    operations[below(ARRAY_SIZE(operations))](first, count, length);
    probe_all();
}

static void map_in_handler(int signo)
{
    int error = errno;
    char *p = map_at(0, 2 * SUBPAGE);

    CHECK_EQ(p[SUBPAGE]++, 0);
    CHECK_OK(munmap(p, 2 * SUBPAGE));
    errno = error;
}

/*
 * The watcher thread counts in its own pages.  Calls on the neighbouring pages
 * must not make it lose a store or fault.
 */
static void *watch(void *unused)
{
    for (long count = 0;; count++) {
        for (int i = 0; i < DATA; i++) {
            if (is_watched(i)) {
                CHECK_EQ(((volatile long *)at(i))[2]++, count);
            }
        }
        if (count % 2000 == 0) {
            usleep(200);
        }
    }
    return NULL;
}

static void start_company(void)
{
    const int kinds[DATA] = {
        [WATCHED_ANONYMOUS] = MAP_PRIVATE_ANON, [WATCHED_PRIVATE] = MAP_PRIVATE,
        [WATCHED_SHARED] = MAP_SHARED,
    };

    for (int i = 0; i < DATA; i++) {
        if (is_watched(i)) {
            CHECK_EQ(mmap(at(i), SUBPAGE, PROT_RW, kinds[i] | MAP_FIXED,
                          new_file(FILE_PAGES * SUBPAGE), i * SUBPAGE), at(i));
        }
    }
    start_thread(watch, NULL);
    handle_signal(SIGALRM, map_in_handler, SA_RESTART);
    CHECK_OK(setitimer(ITIMER_REAL, &(struct itimerval) {
        { 0, 3000 }, { 0, 3000 }
    }, NULL));
}

int main(int argc, char **argv)
{
    char on_stack[ALL_PAGES - STACK][SUBPAGE] __attribute__((aligned(SUBPAGE)));
    static char buffer[BUFSIZ];
    int steps = number_argument(argc > 2 ? argv[2] : NULL);

    /* Keep stdio off the heap, since this program moves the break itself. */
    setvbuf(stdout, buffer, _IOFBF, sizeof(buffer));
    state = number_argument(argv[1]);
    CHECK_EQ(getpagesize(), SUBPAGE);
    file = new_file(FILE_PAGES * SUBPAGE);
    changing_file = new_file(MOST_PAGES * SUBPAGE);
    log_file = new_file(0);
    for (int i = 0; i < FILE_PAGES; i++) {
        CHECK_EQ(pwrite(file, &(char) { i + 1 }, 1, i * SUBPAGE + 8), 1);
    }
    stack = memset(on_stack, 0, sizeof(on_stack));
    note_mapped(0, DATA, HOLE, NO_FOLLOWER);
    note_mapped(DATA, BSS - DATA, PROT_RW, NO_FOLLOWER);
    note_mapped(BSS, ALL_PAGES - BSS, PROT_RW, NO_FOLLOWER);
    start_company();
    for (step = 1; step <= steps; step++) {
        verbose = argc > 3 && step >= number_argument(argv[3]);
        take_step();
        if (step % REPORT_EVERY == 0 || step == steps) {
            printf("step %d: %016lx\n", step, digest);
        }
    }

    /* Returning would give the pages on the stack to other functions. */
    exit(0);
}
