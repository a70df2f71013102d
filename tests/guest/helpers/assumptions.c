/* SPDX-License-Identifier: GPL-2.0-or-later */
/* assumptions NAME: one way to assume 4K pages, for the audit to find */
#include "tracking.h"

#define SEPARATE __attribute__((noipa))

static SEPARATE void loader(char *p)
{
    mprotect(p, 0x5000, PROT_READ);
    memset(p + 0x5000, 1, 0x1000);
}

static SEPARATE void guard(char *p)
{
    memset(p, 1, PAGE);
    mmap(p, 4096, PROT_NONE, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0);
    CHECK(p);
}

static SEPARATE void patcher(char *p)
{
    for (int i = 0; i < 3; i++) {
        CHECK_ERRNO(mprotect((void *)((uintptr_t)(p + 0x1234) & -4096), 4096,
                             PROT_RWX), EINVAL);
    }
}

static SEPARATE void userfault(char *p)
{
    CHECK_ERRNO(uffd_register(new_userfaultfd(0), p, 4096,
                              UFFDIO_REGISTER_MODE_MISSING), EINVAL);
}

static SEPARATE void others(char *p)
{
    memset(p, 1, PAGE);
    CHECK_ERRNO(syscall(SYS_mmap, 0, 1, 0, MAP_SHARED, new_file(PAGE), 4096),
                EINVAL);
    CHECK_ERRNO(munmap(p + 4096, 4096), EINVAL);
    CHECK_ERRNO(mremap(p + 4096, 4096, 8192, 0), EINVAL);
    CHECK_ERRNO(msync(p + 4096, 4096, MS_ASYNC), EINVAL);
    CHECK_OK(madvise(p, 4096, MADV_DONTNEED));
}

static void *allocate(void *unused)
{
    free(realloc(memset(malloc(300001), 1, 300001), 900001));
    return NULL;
}

static SEPARATE void correct(char *p)
{
    int fd = new_file(0);

    CHECK_EQ(write(fd, memset(p, 1, PAGE), PAGE), PAGE);
    CHECK_OK(munmap(map_file(fd, 5000, MAP_PRIVATE), 5000));
    CHECK_OK(mprotect(p, 1, PROT_READ));
    CHECK_OK(mprotect(p, 1, PROT_RW));
    memset(p, 2, PAGE);
    join_thread(start_thread(allocate, NULL));
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(char *p);
    } ways[] = {
        { "loader", loader },   { "guard", guard },
        { "patcher", patcher }, { "userfault", userfault },
        { "others", others },   { "correct", correct },
    };

    for (size_t i = 0; argc == 2 && i < ARRAY_SIZE(ways); i++) {
        if (!strcmp(argv[1], ways[i].name)) {
            ways[i].run(map_at(0, 2 * PAGE));
            return 0;
        }
    }
    FAIL("no such assumption");
}
