/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Usage: write-file HOW SIZE BYTE.  Make $FILE hold SIZE times that byte, print
 * a line, and go on as $ENDING says.  For tests/runner/test_writes.py.
 */
#include "check.h"

#include <libgen.h>
#include <sys/stat.h>

static void write_all(int fd, size_t size, char byte)
{
    char *data = memset(malloc(size), byte, size);

    CHECK_EQ(write(fd, data, size), size);
}

static void make_parents(const char *path)
{
    char *parent = dirname(strdup(path));

    if (access(parent, F_OK)) {
        make_parents(parent);
        CHECK_OK(mkdir(parent, 0777));
    }
}

static void write_as(const char *how, const char *path, size_t size, char byte)
{
    char temporary[4096], *mapped;
    struct stat st;
    int fd;

    snprintf(temporary, sizeof(temporary), "%s.new", path);
    make_parents(path);
    fd = open(strcmp(how, "rename") ? path : temporary, O_RDWR | O_CREAT, 0666);
    CHECK_OK(fd);
    CHECK_OK(fstat(fd, &st));
    if (!strcmp(how, "map")) {
        if (st.st_size != (off_t)size) {
            CHECK_OK(ftruncate(fd, size));
        }

        /*
         * Load first: on tmpfs the store then takes no fault, and leaves the
         * file's times unchanged.
         */
        mapped = map_file(fd, size, MAP_SHARED);
        for (size_t at = 0; at < size; at++) {
            mapped[at] += byte - ((volatile char *)mapped)[at];
        }
    } else {
        write_all(fd, size, byte);
    }
    if (!strcmp(how, "backdate")) {
        CHECK_OK(futimens(fd, (struct timespec[]) { st.st_atim, st.st_mtim }));
    } else if (!strcmp(how, "rename")) {
        CHECK_OK(rename(temporary, path));
    }
    CHECK_OK(close(fd));
}

int main(int argc, char **argv)
{
    const char *ending = getenv("ENDING");

    CHECK(argc >= 4 && ending && getenv("FILE"));
    write_as(argv[1], getenv("FILE"), number_argument(argv[2]), argv[3][0]);
    if (!strcmp(ending, "panic")) {
        write_file("/proc/sysrq-trigger", "c");
    } else if (!strcmp(ending, "stubborn")) {
        signal(SIGTERM, SIG_IGN);
    }
    do {
        dprintf(STDOUT_FILENO, "written\n");
    } while (!strcmp(ending, "chatter"));
    if (!strcmp(ending, "crash")) {
        signal(SIGSEGV, SIG_DFL);
        raise(SIGSEGV);
    }
    while (strcmp(ending, "exit")) {
        pause();
    }
    return EXIT_SUCCESS;
}
