/*
 * What the fuzz targets of the runner share
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fuzz.h"

#define MAX_FILE_SIZE (4 << 20)

static char *top, *untouched;
static GString *description;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    g_autofree char *cache = g_canonicalize_filename("cache", NULL);

    g_log_set_always_fatal(G_LOG_LEVEL_CRITICAL | G_LOG_LEVEL_WARNING);
    g_setenv("XDG_CACHE_HOME", cache, true);

    /* A guest may fill a written-through share; spare the disk. */
    signal(SIGXFSZ, SIG_IGN);
    return setrlimit(RLIMIT_FSIZE,
                     &(struct rlimit) { MAX_FILE_SIZE, MAX_FILE_SIZE });
}

uint8_t input_byte(Input *input)
{
    return input->size ? (input->size--, *input->data++) : 0;
}

Input input_part(Input *input)
{
    size_t size = input_byte(input);
    Input part;

    size |= input_byte(input) << 8;
    part = (Input) { input->data, MIN(size, input->size) };
    input->data += part.size;
    input->size -= part.size;
    return part;
}

char *put_file(const char *name, const void *data, size_t size)
{
    /* With these flags, GLib before 2.78 does not truncate. */
    unlink(name);
    g_assert_true(g_file_set_contents_full(name, data, size,
                                           G_FILE_SET_CONTENTS_NONE, 0600,
                                           NULL));
    return g_canonicalize_filename(name, NULL);
}

static int describe(const char *path, const struct stat *st, int type,
                    struct FTW *where)
{
    g_string_append_printf(description, "%s %o %ld.%ld\n", path, st->st_mode,
                           st->st_ctim.tv_sec, st->st_ctim.tv_nsec);
    return 0;
}

static char *untouchable_files(void)
{
    static const char *const trees[] = { "outside", "0", "1" };

    description = g_string_new(NULL);
    for (size_t i = 0; i < G_N_ELEMENTS(trees); i++) {
        g_assert_no_errno(nftw(trees[i], describe, 4, FTW_PHYS));
    }
    return g_string_free(description, false);
}

static void make_share(const char *name)
{
    int fd, file;

    g_assert_no_errno(mkdir(name, 0700));
    fd = open(name, O_DIRECTORY);
    file = openat(fd, "file", O_CREAT | O_WRONLY, 0600);
    g_assert_no_errno(write(file, "data", 4));
    g_assert_no_errno(mkdirat(fd, "dir", 0700));
    g_assert_no_errno(mkfifoat(fd, "fifo", 0600));
    g_assert_no_errno(symlinkat("../outside", fd, "up"));
    g_assert_no_errno(symlinkat("../outside/secret", fd, "link"));
    close(file);
    close(fd);
}

const char *host_tree_make(void)
{
    if (!top) {
        top = g_get_current_dir();
        g_assert_no_errno(mkdir("outside", 0700));
        g_free(put_file("outside/secret", SECRET, strlen(SECRET)));
        make_share("0");
        make_share("1");
        untouched = untouchable_files();
    }
    make_share("2");
    return top;
}

static void remove_by_force(const char *path)
{
    if (unlink(path)) {
        g_autoptr(GDir) directory = chmod(path, 0700) ? NULL :
                                    g_dir_open(path, 0, NULL);
        const char *name;

        while (directory && (name = g_dir_read_name(directory))) {
            g_autofree char *entry = g_build_filename(path, name, NULL);

            remove_by_force(entry);
        }
        rmdir(path);
    }
}

void host_tree_check(void)
{
    g_autofree char *now = untouchable_files();

    g_assert_cmpstr(untouched, ==, now);
    remove_by_force("2");
    remove_by_force("cache");
}

void assert_printable(const char *text)
{
    for (const char *p = text ?: ""; *p; p++) {
        g_assert_true(!g_ascii_iscntrl(*p) || *p == '\n' || *p == '\t');
    }
}
