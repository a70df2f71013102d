/*
 * Write the guest's core dumps to the file that --core names
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "internal.h"

/*
 * Limits of a dump, as multiples of the guest's memory: its nonzero data, and
 * its whole size.  Zeros become holes, but still take time to transfer.
 */
#define MAX_DATA 2
#define MAX_SIZE 16

/* Do not open the file yet: an earlier core stays until there is a new one. */
bool core_check(const char *path, GError **error)
{
    g_autofree char *directory = g_path_get_dirname(path);
    bool exists = g_file_test(path, G_FILE_TEST_EXISTS);

    if (exists && !g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
        return fail(error, "--core: %s is not a regular file", path);
    }
    return !access(exists ? path : directory, W_OK) ||
           fail(error, "cannot write %s: %s", path, g_strerror(errno));
}

/* Only record an error: ending the run here would lose its other writes too. */
static void check(Core *core, bool ok)
{
    core->error = core->error ?: ok ? 0 : errno;
}

static void write_data(Core *core, const char *data, size_t length)
{
    ssize_t part;

    for (size_t done = 0; done < length && !core->error; done += part) {
        part = pwrite(core->fd, data + done, length - done, core->size + done);
        check(core, part >= 0);
    }
    core->data += length;
}

void core_add(Core *core, const char *data, size_t length)
{
    if (core->fd < 0 && length && !core->error) {
        core->fd = open(core->path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW |
                                    O_NONBLOCK | O_CLOEXEC, 0600);
        core->size = core->data = core->is_cut = 0;
        core->is_written = true;
        check(core, core->fd >= 0);
    }
    if (core->fd >= 0 && !length) {
        check(core, !ftruncate(core->fd, core->size) && !close(core->fd));
        core->fd = -1;
    }
    core->is_cut |= core->data > MAX_DATA * core->memory ||
                    core->size > MAX_SIZE * core->memory;
    if (length && !core->is_cut) {
        if (data[0] || memcmp(data, data + 1, length - 1)) {
            write_data(core, data, length);
        }
        core->size += length;
    }
}

void core_report(Core *core, const Root *root, const char *program,
                 Outcome *outcome)
{
    g_autofree char *sysroot =
        g_strconcat("set sysroot ", root->sysroot, NULL);
    g_autofree char *in_root =
        root->path ? root_file(root, root->path, program) : NULL;
    g_autoptr(GPtrArray) command = g_ptr_array_new();
    g_autofree char *text = NULL;
    const char *words[] = { "gdb-multiarch", "-iex", sysroot,
                            in_root ?: program, core->path };

    /* If a dump is still open, the run has ended in the middle of it. */
    core->is_cut |= core->fd >= 0;
    core_add(core, NULL, 0);
    for (size_t i = 0; i < G_N_ELEMENTS(words); i++) {
        g_ptr_array_add(command, (char *)words[i]);
    }
    text = command_text(command);
    if (core->error) {
        outcome_add(outcome, VERDICT_LOST, "cannot write %s: %s", core->path,
                    g_strerror(core->error));
    } else if (core->is_written) {
        outcome_add(outcome, VERDICT_PASSED, "wrote a core file%s: %s",
                    core->is_cut ? ", cut short" : "", text);
    }
}
