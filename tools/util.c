/*
 * Messages, deadlines and files
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "run.h"

static void G_GNUC_PRINTF(1, 0) print_note(const char *format, va_list args)
{
    g_autofree char *text = g_strdup_vprintf(format, args);

    fprintf(stderr, "subprot-run: %s\n", text);
}

void note(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    print_note(format, args);
    va_end(args);
}

void fatal(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    print_note(format, args);
    va_end(args);
    exit(EXIT_OURS);
}

bool fail(GError **error, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_propagate_error(error, g_error_new_valist(G_FILE_ERROR,
                                                G_FILE_ERROR_FAILED, format,
                                                args));
    va_end(args);
    return false;
}

gint64 deadline_in(double seconds)
{
    return seconds ? g_get_monotonic_time() +
                     (gint64)(MIN(seconds, G_MAXINT) * G_USEC_PER_SEC) :
                     NO_DEADLINE;
}

int milliseconds_until(gint64 deadline)
{
    gint64 left = deadline - g_get_monotonic_time();

    return deadline == NO_DEADLINE ? -1 :
           left <= 0 ? 0 : MIN(left / 1000 + 1, G_MAXINT);
}

int anonymous_file(const void *data, size_t length)
{
    int fd = memfd_create("subprot-run", MFD_CLOEXEC);

    if (fd < 0 || (data ? write(fd, data, length) != (ssize_t)length :
                          ftruncate(fd, length))) {
        fatal("cannot make a file in memory: %s", g_strerror(errno));
    }
    return fd;
}

char *descriptor_path(int fd)
{
    return g_strdup_printf("/proc/%d/fd/%d", getpid(), fd);
}

char *path_place(const char *path)
{
    g_autofree char *real = realpath(path, NULL);
    g_autofree char *parent = g_path_get_dirname(path);
    g_autofree char *name = g_path_get_basename(path);
    g_autofree char *real_parent = real ? NULL : realpath(parent, NULL);

    return real_parent ? g_build_filename(real_parent, name, NULL) :
                         g_strdup(real);
}

bool path_has_moved(const char *path, const char *place)
{
    g_autofree char *now = path_place(path);

    return g_strcmp0(now, place);
}

bool path_is_within(const char *path, const char *directory)
{
    size_t length = strcmp(directory, "/") ? strlen(directory) : 0;

    return !strncmp(path, directory, length) &&
           (!path[length] || path[length] == '/');
}

int compare_strings(gconstpointer a, gconstpointer b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

int listen_locally(int *port, const char *flag)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(*port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    socklen_t size = sizeof(address);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), yes = 1;

    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof(yes));
    if (bind(fd, (struct sockaddr *)&address, size) || listen(fd, 1) ||
        getsockname(fd, (struct sockaddr *)&address, &size)) {
        fatal("cannot listen on port %d: %s; %s takes another", *port,
              g_strerror(errno), flag);
    }
    *port = ntohs(address.sin_port);
    return fd;
}

FILE *open_output(const char *path)
{
    FILE *file = !path ? NULL : strcmp(path, "-") ? fopen(path, "we") : stdout;

    if (path && !file) {
        fatal("cannot write %s: %s", path, g_strerror(errno));
    }
    return file;
}

void close_output(FILE *file, const char *path)
{
    if (file && (fflush(file) || ferror(file) ||
                 (file != stdout && fclose(file)))) {
        fatal("cannot write %s: %s", path, g_strerror(errno));
    }
}

char **read_lines(const char *path, const char *flag)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *bytes = NULL;
    g_autoptr(GString) text = NULL;
    size_t length;
    char **lines;

    if (g_file_get_contents(path, &bytes, &length, &error) &&
        (g_str_has_prefix(bytes, "\xff\xfe") ||
         g_str_has_prefix(bytes, "\xfe\xff"))) {
        g_autofree char *wide = g_steal_pointer(&bytes);

        bytes = g_convert(wide, length, "UTF-8", "UTF-16", NULL, &length,
                          &error);
    }
    if (error) {
        fatal("%s %s: %s", flag, path, error->message);
    }
    if (memchr(bytes, '\0', length)) {
        fatal("%s: %s is not text, but a binary file", flag, path);
    }
    text = g_string_new(bytes);
    g_string_replace(text, "\xef\xbb\xbf", "", 0);
    g_string_replace(text, "\r\n", "\n", 0);
    lines = g_strsplit_set(text->str, "\r\n", -1);
    for (char **line = lines; *line; line++) {
        g_strstrip(*line);
    }
    return lines;
}
