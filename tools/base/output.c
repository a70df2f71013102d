/*
 * The runner's own output: results, reports and messages
 *
 * These files have their own write function.  Plain stdio would drop data when
 * a non-blocking pipe is full, and would forget the errno of a failed write.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base.h"

/*
 * Retry after EINTR, except on stderr: a signal must be able to end a run that
 * is blocked because nobody reads its messages.
 */
static ssize_t write_all(void *opaque, const char *data, size_t length)
{
    OutputFile *output = opaque;
    GPollFD room = { output->fd, G_IO_OUT, 0 };
    size_t done = 0;

    while (done < length) {
        ssize_t part = write(output->fd, data + done, length - done);

        if (part >= 0) {
            done += part;
        } else if ((errno != EAGAIN || g_poll(&room, 1, -1) < 0) &&
                   (errno != EINTR || output->fd == STDERR_FILENO)) {
            output->error = output->error ?: errno;
            break;
        }
    }
    return done;
}

OutputFile *output_adopt(int fd, const char *name, GError **error)
{
    OutputFile *output;

    if (fd < 0) {
        fail(error, "cannot write %s: %s", name, g_strerror(errno));
        return NULL;
    }
    output = g_new(OutputFile, 1);
    *output = (OutputFile) { .fd = fd, .name = g_strdup(name) };
    output->file = fopencookie(output, "w",
                               (cookie_io_functions_t) { .write = write_all });
    return output;
}

OutputFile *output_open(const char *path, GError **error)
{
    if (!strcmp(path, "-")) {
        return output_adopt(STDOUT_FILENO, "the standard output", error);
    }
    return output_adopt(open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC,
                             0666), path, error);
}

bool output_close(OutputFile *output, GError **error)
{
    int number;

    fclose(output->file);
    if (output->fd > STDERR_FILENO && close(output->fd)) {
        output->error = output->error ?: errno;
    }
    number = output->error;
    if (number) {
        g_set_error(error, RUN_ERROR,
                    number == EPIPE ? RUN_ERROR_CLOSED_PIPE : RUN_ERROR_FAILED,
                    "cannot write %s: %s", output->name, g_strerror(number));
    }
    g_free(output->name);
    g_free(output);
    return !number;
}

void output_begin(void)
{
    /*
     * Open /dev/null in the wrong direction in place of a closed descriptor.
     * The number is then taken, and using it still fails with EBADF.
     */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0) {
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
        }
    }
    stderr = output_adopt(STDERR_FILENO, "the standard error", NULL)->file;
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
}
