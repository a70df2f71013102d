/*
 * The operations of uvm_map(9), at 4K; or on another machine, for whole pages
 *
 * SPDX-License-Identifier: MIT
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

#include "machine-call.h"
#include "subprot.h"

#define PROT_ALL (PROT_READ | PROT_WRITE | PROT_EXEC)
#define ALL_FLAGS (2 * SUBPROT_MAP_NO_SPLIT - 1)

/*
 * Get ready for a call whose addresses and sizes together have these @bits.
 * Only the machine can do more than the kernel's pages allow.
 */
static int prepare(uintptr_t bits, bool needs_machine)
{
    long size = machine_call(OP_PAGE_SIZE, NULL, 0, 0);

    if (size < 0) {
        return needs_machine || bits % getpagesize() ? fail_with(ENOSYS) : 0;
    }
    return size == SUBPROT_SUBPAGE ? 0 : subprot_enable_4k();
}

static int check_range(const void *start, const void *end)
{
    return ((uintptr_t)start | (uintptr_t)end) % SUBPROT_SUBPAGE ||
           end < start ? fail_with(EINVAL) : 0;
}

static int prepare_range(const void *start, const void *end, bool needs_machine)
{
    return check_range(start, end) ?:
           prepare(start == end ? 0 : (uintptr_t)start | (uintptr_t)end,
                   needs_machine && start != end);
}

static size_t distance(const void *start, const void *end)
{
    return (const char *)end - (const char *)start;
}

/*
 * Choose MAP_SHARED or MAP_PRIVATE.  In Linux that one flag decides both
 * whether a child shares the memory, and whether writes reach the file.
 */
static int sharing(const SubprotMapping *how)
{
    bool copies = how->flags & SUBPROT_MAP_COPY_ON_WRITE;

    if (how->inherit == SUBPROT_INHERIT_SHARE) {
        return copies && how->fd >= 0 ? fail_with(ENOTSUP) : MAP_SHARED;
    }
    if (how->fd < 0 || copies) {
        return MAP_PRIVATE;
    }
    return how->inherit == SUBPROT_INHERIT_NONE ? MAP_SHARED :
           how->max_prot & PROT_WRITE ? fail_with(ENOTSUP) : MAP_PRIVATE;
}

/* Reserve a larger range to find an aligned address, and then map there. */
static char *map_aligned(void *hint, size_t size, int flags,
                         const SubprotMapping *how)
{
    size_t unit = how->alignment > SUBPROT_PAGE ? how->alignment : SUBPROT_PAGE;
    size_t lead = how->fd < 0 ? 0 : how->offset % SUBPROT_PAGE;
    size_t room = size + unit + 2 * SUBPROT_PAGE;
    char *base;

    if (room < size) {
        errno = ENOMEM;
        return MAP_FAILED;
    }
    base = mmap(hint, room, PROT_NONE,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED || munmap(base, room)) {
        return MAP_FAILED;
    }

    /* If the alignment allows, make the address equal the offset modulo 64K. */
    base += -(uintptr_t)base % unit + (lead % how->alignment ? 0 : lead);
    return mmap(base, size, how->prot, flags | MAP_FIXED_NOREPLACE, how->fd,
                how->offset);
}

static char *place(void *start, size_t size, int flags,
                   const SubprotMapping *how)
{
    char *mapped;

    if (how->flags & SUBPROT_MAP_FIXED) {
        flags |= how->flags & SUBPROT_MAP_REPLACE ? MAP_FIXED :
                                                    MAP_FIXED_NOREPLACE;
    } else if (how->alignment > SUBPROT_SUBPAGE) {
        /* Retry if another thread takes the address before it is mapped. */
        do {
            mapped = map_aligned(start, size, flags, how);
        } while (mapped == MAP_FAILED && errno == EEXIST);
        return mapped;
    }
    return mmap(start, size, how->prot, flags, how->fd, how->offset);
}

static int finish(char *start, size_t size, const SubprotMapping *how)
{
    int entry_flags = (how->flags & SUBPROT_MAP_NO_MERGE ? 1 : 0) |
                      (how->flags & SUBPROT_MAP_NO_SPLIT ? 2 : 0);

    if ((how->advice && madvise(start, size, how->advice)) ||
        (how->inherit == SUBPROT_INHERIT_NONE &&
         madvise(start, size, MADV_DONTFORK)) ||
        (subprot_version() && machine_call(OP_SET_MAX, start, size,
                                           how->prot | how->max_prot << 8))) {
        return -1;
    }
    return entry_flags ? machine_call(OP_SET_FLAGS, start, size, entry_flags) :
                         0;
}

/* Linux keeps one lower maximum: no writes to a file that is open to read. */
static bool map_needs_machine(const SubprotMapping *how, int flags)
{
    bool is_read_only = how->fd >= 0 && flags == MAP_SHARED &&
                        (fcntl(how->fd, F_GETFL) & O_ACCMODE) == O_RDONLY;

    return (how->max_prot | (is_read_only ? PROT_WRITE : 0)) != PROT_ALL ||
           how->flags & (SUBPROT_MAP_NO_MERGE | SUBPROT_MAP_NO_SPLIT);
}

int subprot_map(void **start, size_t size, const SubprotMapping *how)
{
    uintptr_t bits = size | (how->fd < 0 ? 0 : how->offset) |
                     (how->flags & SUBPROT_MAP_FIXED ? (uintptr_t)*start : 0);
    char *mapped;
    int flags;

    if (!size || bits % SUBPROT_SUBPAGE ||
        how->alignment & (how->alignment - 1) ||
        (how->prot | how->max_prot) & ~PROT_ALL || how->flags & ~ALL_FLAGS ||
        (unsigned)how->inherit > SUBPROT_INHERIT_NONE ||
        (unsigned)how->advice > MADV_SEQUENTIAL) {
        return fail_with(EINVAL);
    }
    if (how->prot & ~how->max_prot) {
        return fail_with(EACCES);
    }
    flags = sharing(how);
    if (flags < 0 || prepare(bits, map_needs_machine(how, flags))) {
        return -1;
    }
    mapped = place(*start, size, flags | (how->fd < 0 ? MAP_ANONYMOUS : 0),
                   how);
    if (mapped == MAP_FAILED) {
        return -1;
    }
    if (finish(mapped, size, how)) {
        int error = errno;

        munmap(mapped, size);
        return fail_with(error);
    }
    *start = mapped;
    return 0;
}

int subprot_unmap(void *start, void *end)
{
    return prepare_range(start, end, false) ?:
           start == end ? 0 : munmap(start, distance(start, end));
}

int subprot_deallocate(void *start, size_t size)
{
    size_t lead = (uintptr_t)start % SUBPROT_SUBPAGE;
    uintptr_t first = (uintptr_t)start - lead;
    size_t length = (lead + size + SUBPROT_SUBPAGE - 1) & -SUBPROT_SUBPAGE;

    return prepare(size ? first | length : 0, false) ?:
           !size ? 0 : munmap((void *)first, lead + size);
}

int subprot_protect(void *start, void *end, int prot, bool set_max)
{
    if (prot & ~PROT_ALL) {
        return fail_with(EINVAL);
    }
    if (prepare_range(start, end, set_max && prot != PROT_ALL)) {
        return -1;
    }
    return set_max && subprot_version() ?
           machine_call(OP_SET_MAX, start, distance(start, end),
                        prot | prot << 8) :
           start == end ? 0 : mprotect(start, distance(start, end), prot);
}

static bool kernel_allows(uintptr_t at, uintptr_t end, int prot)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    uintptr_t from, to;
    char rights[5];

    while (maps && at < end &&
           fscanf(maps, "%" SCNxPTR "-%" SCNxPTR " %4s%*[^\n]", &from, &to,
                  rights) == 3) {
        int has = (rights[0] == 'r' ? PROT_READ : 0) |
                  (rights[1] == 'w' ? PROT_WRITE : 0) |
                  (rights[2] == 'x' ? PROT_EXEC : 0);

        at = from <= at && at < to && !(prot & ~has) ? to : at;
    }
    if (maps) {
        fclose(maps);
    }
    return at >= end;
}

bool subprot_checkprot(void *start, void *end, int prot)
{
    long result = check_range(start, end) ?: prepare(0, false) ?:
                  start == end ? 1 :
                  machine_call(OP_CHECKPROT, start, distance(start, end), prot);

    return result < 0 && errno == ENOSYS ?
           kernel_allows((uintptr_t)start, (uintptr_t)end, prot) : result == 1;
}

int subprot_pageable(void *start, void *end, bool pageable)
{
    return prepare_range(start, end, false) ?: start == end ? 0 :
           (pageable ? munlock : mlock)(start, distance(start, end));
}

/* The guard is one page, of the size that the memory calls go by. */
void *subprot_uarea_alloc(size_t size)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    size_t page = prepare(0, false) ? 0 : subprot_page_size();
    size_t total = (size + 2 * page - 1) & -page;
    void *guard = NULL;

    if (!page) {
        return NULL;
    }
    if (!size || size % SUBPROT_SUBPAGE || total < size) {
        errno = EINVAL;
        return NULL;
    }
    if (subprot_map(&guard, total, &how)) {
        return NULL;
    }
    if (subprot_protect(guard, (char *)guard + page, PROT_NONE,
                        subprot_version())) {
        munmap(guard, total);
        return NULL;
    }
    return (char *)guard + page;
}

int subprot_uarea_free(void *stack, size_t size)
{
    size_t page = subprot_page_size();

    return check_range(stack, (char *)stack + size) ?:
           subprot_unmap((char *)stack - page,
                         (char *)stack + ((size + page - 1) & -page));
}
