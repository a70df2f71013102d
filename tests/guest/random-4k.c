/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * random-4k SEED STEPS [FROM]: random memory calls, probing each 4K page after
 * each.  What it prints must be the same in 4K mode as on a 4K kernel.  That is
 * a digest, and from step FROM on every call and probe.
 *
 * It keeps clear of the differences that docs/limits.rst lists, and so knows
 * a little of what it has mapped; but all that it prints, it has observed.
 */
#include "probe.h"

#include <stdarg.h>

#define PAGES 72
#define ARENA ((char *)(64 * GiB))
#define FILE_PAGES (2 * PAGES)
#define REPORT_EVERY 200

/* Shared mappings have a 64K page and its neighbours' pages to themselves. */
#define SHARED_FIRST 96
#define SHARED_PAGES 32
#define ALL_PAGES (SHARED_FIRST + SHARED_PAGES)

static uint64_t state, digest;
static bool verbose;
static int file, shared_file;

/* Of each page: its protection or HOLE.  Equal numbers are one VMA in Linux. */
enum { HOLE = -1 };
static int prot[ALL_PAGES], vma[ALL_PAGES], last_vma, step;
static bool from_file[ALL_PAGES], advised[ALL_PAGES];

static unsigned below(unsigned limit)
{
    return next_random(&state) % limit;
}

static char *at(int page)
{
    return ARENA + page * SUBPAGE;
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
    for (int i = 0; i < ALL_PAGES; i = i == PAGES - 1 ? SHARED_FIRST : i + 1) {
        Fault fault = attempt(load_byte, at(i) + 8);

        if (fault.signo) {
            say("%c ", fault.code == SEGV_MAPERR ? '.' : '-');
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

static void note_mapped(int first, int count, int new_prot, bool is_file)
{
    last_vma++;
    for (int i = first; i < first + count; i++) {
        prot[i] = new_prot;
        vma[i] = last_vma;
        from_file[i] = is_file;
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

static bool has_file(int first, int count)
{
    for (int i = first; i < first + count; i++) {
        if (from_file[i] && i < PAGES) {
            return true;
        }
    }
    return false;
}

static void do_mmap(int first, int count, size_t length)
{
    int flags = below(4) ? MAP_FIXED : MAP_FIXED_NOREPLACE;
    int new_prot = random_prot();
    bool is_file = !below(3);
    off_t offset = (below(2) ? first : below(PAGES)) * SUBPAGE;

    if (first >= SHARED_FIRST) {
        munmap(at(SHARED_FIRST), SHARED_PAGES * SUBPAGE);
        note_mapped(SHARED_FIRST, SHARED_PAGES, HOLE, false);
        is_file = true;
        offset = (first - SHARED_FIRST) * SUBPAGE;
    }
    flags |= first >= SHARED_FIRST ? MAP_SHARED :
             is_file ? MAP_PRIVATE : MAP_PRIVATE_ANON;
    if (report("mmap", first, count, flags << 4 | new_prot,
               (long)mmap(at(first), length, new_prot, flags,
                          flags & MAP_SHARED ? shared_file : file, offset))) {
        note_mapped(first, count, new_prot, is_file);
    }
}

static void do_munmap(int first, int count, size_t length)
{
    if (report("munmap", first, count, 0, munmap(at(first), length))) {
        note_mapped(first, count, HOLE, false);
    }
}

static void do_mprotect(int first, int count, size_t length)
{
    int new_prot = has_hole(first, count) ? PROT_NONE : random_prot();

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

    if (advice == MADV_DONTNEED && has_file(first, count)) {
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
    int new_count = 1 + below(20), to = below(PAGES - new_count);
    int flags = below(2) ? 0 : MREMAP_MAYMOVE | MREMAP_FIXED;
    int old_prot = prot[first];
    bool is_file = from_file[first];

    for (int i = first; i < first + count; i++) {
        if (vma[i] != vma[first] || advised[i]) {
            return;
        }
    }
    if (first >= SHARED_FIRST || first + new_count > PAGES ||
        (is_file && new_count > count)) {
        return;
    }
    to = flags ? to : first;
    if (report("mremap", first, count, flags << 16 | to << 8 | new_count,
               (long)mremap(at(first), length, new_count * SUBPAGE, flags,
                            at(to)))) {
        note_mapped(first, count, HOLE, false);
        note_mapped(to, new_count, old_prot, is_file);
    }
}

static void do_lock(int first, int count, size_t length)
{
    unsigned char vector[PAGES];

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
    char *old, *new;

    base = base ?: (char *)(((long)sbrk(PAGE) + PAGE) & -PAGE);
    old = sbrk(0);
    new = base + first * SUBPAGE + length % SUBPAGE;
    report("brk", first, 0, length % SUBPAGE, brk(new));
    for (char *p = base; p < base + ALL_PAGES * SUBPAGE; p += SUBPAGE) {
        if (allows(load_byte, p)) {
            say("%d ", step > 1 && old > base ? (*p)++ : 0);
        }
    }
    say("\n");
}

static void take_step(void)
{
    static void (*const operations[])(int, int, size_t) = {
        do_mmap, do_mmap, do_mmap, do_munmap, do_mprotect, do_mprotect,
        do_madvise, do_madvise, do_mremap, do_mremap, do_mremap, do_write,
        do_write, do_write, do_lock, do_fork, do_brk,
    };
    bool shared = !below(8);
    int pages = shared ? SHARED_PAGES : PAGES, first = below(pages);
    int most = below(4) ? 4 : 40;
    int count = 1 + below(most < pages - first ? most : pages - first);
    size_t length = count * SUBPAGE - (below(4) ? 0 : below(SUBPAGE - 8));

    operations[below(ARRAY_SIZE(operations))](first + shared * SHARED_FIRST,
                                              count, length);
    probe_all();
}

int main(int argc, char **argv)
{
    static char buffer[BUFSIZ];
    int steps = number_argument(argc > 2 ? argv[2] : NULL);

    /* The heap is this program's to move. */
    setvbuf(stdout, buffer, _IOFBF, sizeof(buffer));
    state = number_argument(argv[1]);
    CHECK_EQ(getpagesize(), SUBPAGE);
    file = new_file(FILE_PAGES * SUBPAGE);
    shared_file = new_file(SHARED_PAGES * SUBPAGE);
    for (int i = 0; i < FILE_PAGES; i++) {
        CHECK_EQ(pwrite(file, &(char) { i + 1 }, 1, i * SUBPAGE + 8), 1);
    }
    note_mapped(0, ALL_PAGES, HOLE, false);
    for (step = 1; step <= steps; step++) {
        verbose = argc > 3 && step >= number_argument(argv[3]);
        take_step();
        if (step % REPORT_EVERY == 0 || step == steps) {
            printf("step %d: %016lx\n", step, digest);
        }
    }
    return 0;
}
