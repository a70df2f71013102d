/*
 * Messages, deadlines and files
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <ftw.h>
#include <glob.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base.h"
#include "descriptors.h"

/* Linux reads this many bytes of a #! line. */
#define HEAD_SIZE 256

#define WALK_DESCRIPTORS 16

void note(const char *format, ...)
{
    g_autofree char *text = NULL;
    va_list args;

    va_start(args, format);
    text = g_strdup_vprintf(format, args);
    va_end(args);
    fprintf(stderr, "subprot-run: %s\n", text);
}

bool fail(GError **error, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_propagate_error(error, g_error_new_valist(RUN_ERROR, RUN_ERROR_FAILED,
                                                format, args));
    va_end(args);
    return false;
}

bool take_error(GError **error, GError **from)
{
    if (!*from) {
        return true;
    }
    g_propagate_error(error, g_steal_pointer(from));
    return false;
}

gint64 deadline_in(double seconds)
{
    return seconds ? g_get_monotonic_time() +
                     (gint64)(MIN(seconds, G_MAXINT) * G_USEC_PER_SEC) :
                     NO_DEADLINE;
}

double seconds_since(gint64 time)
{
    return (double)(g_get_monotonic_time() - time) / G_USEC_PER_SEC;
}

bool parse_time(const char *text, double *seconds)
{
    static const struct {
        const char *suffix;
        int seconds;
    } units[] = { { "", 1 }, { "s", 1 }, { "m", 60 }, { "h", 3600 },
                  { "d", 86400 } };
    char *end;
    double number = g_ascii_strtod(text, &end);

    for (size_t i = 0; i < G_N_ELEMENTS(units); i++) {
        if (end > text && number >= 0 && !strcmp(end, units[i].suffix)) {
            *seconds = number * units[i].seconds;
            return true;
        }
    }
    return false;
}

int milliseconds_until(gint64 deadline)
{
    gint64 left = deadline - g_get_monotonic_time();

    return deadline == NO_DEADLINE ? -1 :
           left <= 0 ? 0 : MIN(left / 1000 + 1, G_MAXINT);
}

int anonymous_file(const void *data, size_t length, GError **error)
{
    int fd = memfd_create("subprot-run", MFD_CLOEXEC);

    if (fd < 0 || (data ? write(fd, data, length) != (ssize_t)length :
                          ftruncate(fd, length))) {
        fail(error, "cannot make a file in memory: %s", g_strerror(errno));
        close_descriptor(&fd);
        return -1;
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

void path_go_up(char **path)
{
    g_autofree char *below = *path;

    *path = g_path_get_dirname(below);
}

bool has_file(const char *directory, const char *name)
{
    g_autofree char *path = g_build_filename(directory, name, NULL);

    return g_file_test(path, G_FILE_TEST_EXISTS);
}

static int remove_one(const char *path, const struct stat *st, int type,
                      struct FTW *place)
{
    remove(path);
    return 0;
}

bool remove_tree(const char *path)
{
    nftw(path, remove_one, WALK_DESCRIPTORS, FTW_DEPTH | FTW_PHYS);
    return faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW);
}

const char *ownership_parse(const char *record, Ownership *owner)
{
    return sscanf(record, "%u %u %o", &owner->uid, &owner->gid,
                  &owner->permissions) == 3 ? strchr(record, '/') : NULL;
}

char **read_strings(const char *path)
{
    GPtrArray *strings = g_ptr_array_new();
    g_autofree char *text = NULL;
    size_t length = 0;

    g_file_get_contents(path, &text, &length, NULL);
    for (size_t at = 0; at < length; at += strlen(text + at) + 1) {
        g_ptr_array_add(strings, g_strdup(text + at));
    }
    g_ptr_array_add(strings, NULL);
    return (char **)g_ptr_array_free(strings, false);
}

char **find_matches(const char *directory, const char *pattern)
{
    g_autoptr(GString) whole = g_string_new(NULL);
    glob_t found;
    char **paths;

    for (; *directory; directory++) {
        g_string_append_printf(whole, "%s%c", strchr("[]{}*?\\", *directory) ?
                                              "\\" : "", *directory);
    }
    g_string_append_printf(whole, "/%s", pattern);
    if (glob(whole->str, GLOB_BRACE, NULL, &found)) {
        return g_new0(char *, 1);
    }
    paths = g_strdupv(found.gl_pathv);
    globfree(&found);
    return paths;
}

GHashTable *string_set_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
}

GHashTable *string_map_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
}

int compare_strings(gconstpointer a, gconstpointer b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

int compare_times(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? (a.tv_sec > b.tv_sec ? 1 : -1) :
                                  a.tv_nsec - b.tv_nsec;
}

int listen_locally(int *port, const char *flag, GError **error)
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
        fail(error, "cannot listen on port %d: %s; %s takes another", *port,
             g_strerror(errno), flag);
        close_descriptor(&fd);
        return -1;
    }
    *port = ntohs(address.sin_port);
    return fd;
}

/* Reject what XML cannot hold: control characters, U+FFFE and U+FFFF. */
static bool is_plain(gunichar c, bool keep_lines)
{
    return c == '\n' || c == '\t' ? keep_lines :
           g_unichar_validate(c) && !g_unichar_iscntrl(c) &&
           c != 0xfffe && c != 0xffff;
}

char *printable(const char *bytes, gssize length, bool keep_lines)
{
    const char *end = bytes + (length < 0 ? strlen(bytes) : (size_t)length);
    GString *text = g_string_new(NULL);

    while (bytes < end) {
        gunichar c = g_utf8_get_char_validated(bytes, end - bytes);

        if (is_plain(c, keep_lines)) {
            g_string_append_unichar(text, c);
            bytes = g_utf8_next_char(bytes);
        } else {
            g_string_append_printf(text, "\\x%02x", (guchar)*bytes++);
        }
    }
    return g_string_free(text, false);
}

char *file_head(const char *path)
{
    FILE *file = g_file_test(path, G_FILE_TEST_IS_REGULAR) ? fopen(path, "re") :
                                                             NULL;
    char head[HEAD_SIZE];
    size_t length = file ? fread(head, 1, sizeof(head), file) : 0;

    if (file) {
        fclose(file);
    }
    head[MIN(length, sizeof(head) - 1)] = '\0';
    return length ? g_strndup(head, strcspn(head, "\n")) : NULL;
}

char **read_lines(const char *path, const char *flag, GError **error)
{
    g_autoptr(GError) cause = NULL;
    g_autofree char *bytes = NULL;
    g_autoptr(GString) text = NULL;
    size_t length;
    char **lines;

    if (g_file_get_contents(path, &bytes, &length, &cause) &&
        (g_str_has_prefix(bytes, "\xff\xfe") ||
         g_str_has_prefix(bytes, "\xfe\xff"))) {
        g_autofree char *wide = g_steal_pointer(&bytes);

        bytes = g_convert(wide, length, "UTF-8", "UTF-16", NULL, &length,
                          &cause);
    }
    if (cause) {
        fail(error, "%s %s: %s", flag, path, cause->message);
        return NULL;
    }
    if (memchr(bytes, '\0', length)) {
        fail(error, "%s: %s is not text, but a binary file", flag, path);
        return NULL;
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
