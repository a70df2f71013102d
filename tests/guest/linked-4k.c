/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A program that is linked for 4K pages.  A 4K kernel is the oracle. */
#include "subpage.h"

#include <limits.h>

static const char constant[SUBPAGE] = "constant";
static char data[SUBPAGE] = "data", bss[3 * PAGE];

static void segments(void)
{
    CHECK_EQ(rights_at((char *)constant), PROT_READ);
    CHECK_EQ(rights_at(data) & rights_at(bss + sizeof(bss) - 1), PROT_RW);
    CHECK_EQ(attempt(call_code, data).code, SEGV_ACCERR);
    CHECK_EQ(strcmp(data, "data"), 0);
    expect_filled(bss, sizeof(bss), 0);
}

static void names(void)
{
    char path[PATH_MAX] = "", name[16];

    CHECK_OK(readlink("/proc/self/exe", path, sizeof(path) - 1));
    CHECK_OK(access(path, X_OK));
    CHECK_OK(prctl(PR_GET_NAME, name));
    CHECK_EQ(strncmp(name, "linked-4k-", 10), 0);
    CHECK_EQ(strncmp(basename(path), name, 15), 0);
}

static void run_again(void *path)
{
    CHECK_OK(dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO));
    CHECK_OK(execl(path, "again", "segments", NULL));
}

static void children(void)
{
    run_in_child(run_again, "/proc/self/exe");
    run_in_child(run_again, realpath("/proc/self/exe", NULL));
}

static const TestCase cases[] = {
    CASE(segments),
    CASE(names),
    CASE(children),
};

TEST_MAIN(cases)
