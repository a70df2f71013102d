/* SPDX-License-Identifier: GPL-2.0-or-later */
/* subpage_prot and the machine's own calls */
#include "subpage.h"

#include "tracking.h"

void protect(void *address, size_t length, uint32_t word)
{
    uint32_t map[length / PAGE];

    for (size_t i = 0; i < length / PAGE; i++) {
        map[i] = word;
    }
    CHECK_OK(subpage_prot(address, length, map));
}

char *protected_page(uint32_t word)
{
    char *page = map_at(0, PAGE);

    protect(page, PAGE, word);
    return page;
}

int rights_in(uint32_t word, int subpage)
{
    static const int rights[] = { PROT_RW, PROT_READ, PROT_NONE, PROT_NONE };

    return rights[word >> (30 - 2 * subpage) & 3];
}

uint32_t observed_map(char *page)
{
    uint32_t word = 0;

    for (int i = 0; i < SUBPAGES; i++) {
        /* Probe the first byte of even subpages, and the last of odd ones. */
        int rights = rights_at(page + i * SUBPAGE + i % 2 * (SUBPAGE - 1));

        CHECK(rights != PROT_WRITE);
        word |= FIELD(i, rights == PROT_RW ? OPEN :
                         rights == PROT_READ ? READ_ONLY : NO_ACCESS);
    }
    return word;
}

uint32_t varied_word(size_t page)
{
    uint64_t state = page;
    uint32_t word = next_random(&state);

    /* Turn each 3 into the 2 that observed_map() would report. */
    return word & ~(word >> 1 & ALL(1));
}

uint32_t *varied_map(size_t length)
{
    uint32_t *map = (uint32_t *)map_at(0, length / PAGE * sizeof(*map));

    for (size_t i = 0; i < length / PAGE; i++) {
        map[i] = varied_word(i);
    }
    return map;
}

uint32_t *absent_map(uint32_t word)
{
    int fd = new_file(PAGE);
    char *map;

    CHECK_EQ(write(fd, &word, sizeof(word)), sizeof(word));
    map = map_file(fd, PAGE, MAP_SHARED);
    close(fd);
    return (uint32_t *)map;
}

HeldMap hold_map(void)
{
    HeldMap held = { (uint32_t *)map_at(0, PAGE), new_userfaultfd(0) };

    CHECK_OK(uffd_register(held.uffd, held.map, PAGE,
                           UFFDIO_REGISTER_MODE_MISSING));
    return held;
}

void await_reader(const HeldMap *held)
{
    struct uffd_msg message;

    CHECK_EQ(read(held->uffd, &message, sizeof(message)), sizeof(message));
    CHECK_EQ(message.event, UFFD_EVENT_PAGEFAULT);
}

void release_map(const HeldMap *held, uint32_t word)
{
    uint32_t *source = (uint32_t *)map_at(0, PAGE);
    struct uffdio_copy copy = {
        .dst = (uintptr_t)held->map, .src = (uintptr_t)source, .len = PAGE,
    };

    *source = word;
    CHECK_OK(ioctl(held->uffd, UFFDIO_COPY, &copy));
    CHECK_OK(munmap(source, PAGE));
}
