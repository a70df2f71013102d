/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A program that is linked for 4K pages.  A 4K kernel is the oracle. */
#include "subpage.h"

#include <elf.h>
#include <limits.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <sys/stat.h>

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

static void own_file(void)
{
    struct stat opened, named;

    CHECK_OK(fstat(open("/proc/self/exe", O_RDONLY), &opened));
    CHECK_OK(stat(realpath("/proc/self/exe", NULL), &named));
    CHECK_EQ(opened.st_ino, named.st_ino);
}

/*
 * gdb relocates a program only if the program headers in memory match those in
 * its file.
 */
static void headers_are_the_files(void)
{
    Elf64_Phdr headers[getauxval(AT_PHNUM)];

    CHECK_EQ(pread(open("/proc/self/exe", O_RDONLY), headers, sizeof(headers),
                   sizeof(Elf64_Ehdr)), sizeof(headers));
    CHECK(!memcmp(headers, (void *)getauxval(AT_PHDR), sizeof(headers)));
    CHECK_EQ(rights_at((char *)getauxval(AT_PHDR)), PROT_READ);
}

static void run_script(void *unused)
{
    int fd = open("/tmp/script", O_WRONLY | O_CREAT | O_TRUNC, 0700);

    dprintf(fd, "#! %s --script\t\n", realpath("/proc/self/exe", NULL));
    CHECK_OK(close(fd));
    CHECK_OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit) { GiB, GiB }));
    CHECK_OK(execl("/tmp/script", "unused", "last", NULL));
}

static void run_by_descriptor(void *unused)
{
    char *argv[] = { "", "--script", "/tmp/script", "last", NULL };

    CHECK_OK(fexecve(open(realpath("/proc/self/exe", NULL), O_PATH), argv,
                     environ));
}

static void other_ways_to_start(void)
{
    run_in_child(run_script, NULL);
    run_in_child(run_by_descriptor, NULL);
}

static const TestCase cases[] = {
    CASE(segments),
    CASE(names),
    CASE(children),
    CASE(own_file),
    CASE(headers_are_the_files),
    CASE(other_ways_to_start),
};

int main(int argc, char **argv)
{
    if (argc > 1 && !strcmp(argv[1], "--script")) {
        return argc != 4 || strcmp(argv[2], "/tmp/script") ||
               strcmp(argv[3], "last");
    }
    return run_cases(cases, ARRAY_SIZE(cases), argv);
}
