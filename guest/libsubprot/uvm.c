/*
 * The operations of uvm_map(9), at 4K
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "machine-call.h"
#include "subprot.h"

#define PROT_ALL (PROT_READ | PROT_WRITE | PROT_EXEC)
#define ALL_FLAGS (2 * SUBPROT_MAP_NO_SPLIT - 1)

static int need_4k_mode(void)
{
    return machine_call(OP_PAGE_SIZE, NULL, 0, 0) == SUBPROT_SUBPAGE ? 0 :
           subprot_enable_4k();
}

static int check_range(const void *start, const void *end)
{
    if (((uintptr_t)start | (uintptr_t)end) % SUBPROT_SUBPAGE || end < start) {
        return fail_with(EINVAL);
    }
    return need_4k_mode();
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
        machine_call(OP_SET_MAX, start, size, how->prot | how->max_prot << 8)) {
        return -1;
    }
    return entry_flags ? machine_call(OP_SET_FLAGS, start, size, entry_flags) :
                         0;
}

int subprot_map(void **start, size_t size, const SubprotMapping *how)
{
    char *mapped;
    int flags;

    if (!size || size % SUBPROT_SUBPAGE ||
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
    if (flags < 0 || need_4k_mode()) {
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
    return check_range(start, end) ?:
           start == end ? 0 : munmap(start, distance(start, end));
}

int subprot_deallocate(void *start, size_t size)
{
    size_t lead = (uintptr_t)start % SUBPROT_SUBPAGE;

    return need_4k_mode() ?:
           !size ? 0 : munmap((char *)start - lead, lead + size);
}

int subprot_protect(void *start, void *end, int prot, bool set_max)
{
    if (prot & ~PROT_ALL) {
        return fail_with(EINVAL);
    }
    return check_range(start, end) ?:
           !set_max ? mprotect(start, distance(start, end), prot) :
           machine_call(OP_SET_MAX, start, distance(start, end),
                        prot | prot << 8);
}

bool subprot_checkprot(void *start, void *end, int prot)
{
    return !check_range(start, end) &&
           (start == end ||
            machine_call(OP_CHECKPROT, start, distance(start, end), prot) == 1);
}

int subprot_pageable(void *start, void *end, bool pageable)
{
    return check_range(start, end) ?:
           (pageable ? munlock : mlock)(start, distance(start, end));
}

void *subprot_uarea_alloc(size_t size)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    void *guard = NULL;
    char *stack;

    if (!size || size + SUBPROT_SUBPAGE < size) {
        errno = EINVAL;
        return NULL;
    }
    if (subprot_map(&guard, size + SUBPROT_SUBPAGE, &how)) {
        return NULL;
    }
    stack = (char *)guard + SUBPROT_SUBPAGE;
    if (subprot_protect(guard, stack, PROT_NONE, true)) {
        munmap(guard, size + SUBPROT_SUBPAGE);
        return NULL;
    }
    return stack;
}

int subprot_uarea_free(void *stack, size_t size)
{
    return subprot_unmap((char *)stack - SUBPROT_SUBPAGE, (char *)stack + size);
}
