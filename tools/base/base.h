/*
 * Helpers for the whole runner: errors, time, paths, output, the cache, ELF
 *
 * Only cli/ ends the process.  Elsewhere, a function that takes a GError sets
 * it and returns false, NULL or -1 when it fails.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_BASE_H
#define SUBPROT_BASE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define EXIT_TIMEOUT 124
#define EXIT_OURS 125
#define EXIT_SIGNAL_BASE 128

#define NO_DEADLINE G_MAXINT64
#define MAX_ERRNO 4096

/* Replaces the middle of an output that is too long */
#define OUTPUT_GAP "\n[...]\n"

/* For literals: (Strings) { "a", "b", NULL } */
typedef const char *Strings[];

/* util.c */

#define RUN_ERROR g_quark_from_static_string("subprot-run")

enum {
    RUN_ERROR_FAILED,
    RUN_ERROR_NO_BOOT,      /* fails one job; a suite goes on to the next */
    RUN_ERROR_REPORTED,     /* a script has printed the reason already */
    RUN_ERROR_CLOSED_PIPE,  /* nobody reads the runner's output any more */
};

/* Print a message on stderr. */
void note(const char *format, ...) G_GNUC_PRINTF(1, 2);

/* Set @error to RUN_ERROR_FAILED, and return false. */
bool fail(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* If *@from is set, move it to @error and return false; else return true. */
bool take_error(GError **error, GError **from);

/* The monotonic time @seconds from now, in microseconds; NO_DEADLINE for 0 */
gint64 deadline_in(double seconds);

double seconds_since(gint64 time);

/* Parse a duration in the syntax of timeout(1): 30, 30s, 2m. */
bool parse_time(const char *text, double *seconds);

/* A timeout for poll(): 0 after @deadline, and -1 for NO_DEADLINE */
int milliseconds_until(gint64 deadline);

/* Make a memfd that holds @data, or zeros if @data is NULL. */
int anonymous_file(const void *data, size_t length, GError **error);

/* The path in /proc by which a child process can open our @fd */
char *descriptor_path(int fd);

/* Whether the absolute @path is @directory or lies below it */
bool path_is_within(const char *path, const char *directory);

/* Like realpath(), but the last component need not exist.  NULL on failure. */
char *path_place(const char *path);

/*
 * Whether path_place(@path) is no longer @place.  A guest can cause that by
 * making a symbolic link in a shared directory.
 */
bool path_has_moved(const char *path, const char *place);

/* Replace the allocated *@path with its parent directory. */
void path_go_up(char **path);
bool has_file(const char *directory, const char *name);

/* Returns whether @path is gone.  It follows no symbolic link. */
bool remove_tree(const char *path);

/* The NUL-terminated strings in a file; none if it cannot be read */
char **read_strings(const char *path);

typedef struct Ownership {
    uid_t uid;
    gid_t gid;
    mode_t permissions;
} Ownership;

/* Parse a @record of a root's file of owners.  Returns its path, or NULL. */
const char *ownership_parse(const char *record, Ownership *owner);

/* The paths below @directory that match a shell's pattern, which may have {} */
char **find_matches(const char *directory, const char *pattern);

/* Hash tables that free their string keys; the map frees its values too. */
GHashTable *string_set_new(void);
GHashTable *string_map_new(void);

/* For g_ptr_array_sort() */
int compare_strings(gconstpointer a, gconstpointer b);
int compare_times(struct timespec a, struct timespec b);

/*
 * Listen on a loopback port.  If *@port is 0, it gets the number of a free one.
 * @flag is the option that chooses the port, for the error message.
 */
int listen_locally(int *port, const char *flag, GError **error);

/*
 * Read a text file in UTF-8 or UTF-16, with any kind of line end, and strip
 * each line.  @flag is the option that names the file, for the error message.
 */
char **read_lines(const char *path, const char *flag, GError **error);

/* The start of a file's first line; NULL if the file is empty or unreadable */
char *file_head(const char *path);

/*
 * Escape all in @bytes that is not printable UTF-8; newlines and tabs too,
 * unless @keep_lines.  A @length of -1 means a C string.
 */
char *printable(const char *bytes, gssize length, bool keep_lines);

/* sockets.c: packets between processes of one user */

/* A @path that begins with @ is abstract.  On failure, errno is set. */
int socket_listen(const char *path);
int socket_connect(const char *path);
int socket_accept(int listener);
bool socket_has_news(int socket, int milliseconds);

/*
 * One packet, with a few descriptors; those that it lacks are -1.  Receiving
 * gives NULL if none comes in time, or if the other side has gone.
 */
bool socket_send(int socket, const void *data, size_t length, const int *fds,
                 int count);
GBytes *socket_receive(int socket, int milliseconds, int *const *fds,
                       int count);

/* The same for a word and a @value, which may be floating, or NULL for "()" */
bool socket_say(int socket, const char *verb, GVariant *value, const int *fds,
                int count);
GVariant *socket_hear(int socket, int milliseconds, char **verb,
                      int *const *fds, int count);

/* output.c */

typedef struct OutputFile {
    FILE *file;
    int fd;
    int error;              /* the errno of the first write that has failed */
    char *name;
} OutputFile;

/* Fill any closed descriptor from 0 to 2, and make stderr an OutputFile. */
void output_begin(void);

/*
 * "-" is the standard output.  Open files before the work starts, so that a bad
 * name wastes no time.  Errors in writing are reported by output_close().
 */
OutputFile *output_open(const char *path, GError **error);
OutputFile *output_adopt(int fd, const char *name, GError **error);
bool output_close(OutputFile *output, GError **error);

/* paths.c */

/* Find one of the runner's files, in the build tree or the installed tree. */
char *own_file(const char *name, GError **error);
char *own_program(void);

/*
 * Run one of our scripts, and set *@path to the path that it prints.  If the
 * script fails, it prints the reason, and this returns true with *@path NULL.
 * Only a missing script sets @error.
 */
bool run_script(const char *name, const char *const *arguments, char **path,
                GError **error);

/*
 * Return the first file that matches @pattern in @entry, a directory that
 * debian-fetch has made: the installed one, or else the cached one.  NULL if
 * nothing matches, or if the cached one is due to be checked by debian-fetch.
 */
char *debian_file(const char *entry, const char *pattern);

/* Debian's files for any guest: shells, a C library, time zones, terminfo */
typedef struct Basics {
    char *path;             /* NULL until it is found */
    bool has_looked, has_tried;
} Basics;

/*
 * Set @basics->path, or leave it NULL if the tree is absent, which is no error.
 * Runs debian-fetch at most once: if @may_download, or to check a cached tree.
 */
bool basics_find(Basics *basics, bool may_download, GError **error);

/* cache.c */

/* A directory in our cache, or NULL if it cannot be made */
char *cache_directory(const char *name);

/* Add the file's device, inode, size and times to a key for the cache. */
void key_add_file(GString *key, const char *path);

/*
 * Remove the entries of a cache directory, except for the few most recently
 * used and those used in the last @days.
 */
void cache_prune(const char *directory, int days);

/*
 * Whether cache-seal has checked a cache entry in the last 25 hours, and the
 * files that most runs need have not changed since
 */
bool cache_is_unchanged(const char *entry);

/* The same for every file of @tree, which is a directory in an entry */
bool cache_tree_is_unchanged(const char *tree);

/* binary.c */

typedef struct Binary {
    const char *foreign;    /* its architecture, if that is not ppc64le */
    bool is_kernel, is_library, is_loadable;
    const char *misfit;     /* why it cannot load on 64K pages, or NULL */
    char *interpreter;
    char *search_path;      /* DT_RUNPATH or DT_RPATH */
    GPtrArray *needed;      /* DT_NEEDED */
} Binary;

/* NULL if the file cannot be read, or is not ELF. */
Binary *binary_read(const char *path);
void binary_free(Binary *elf);

/* The file's strings like "libx.so", which it may dlopen() */
GPtrArray *binary_mentions(const char *path);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Binary, binary_free)

#endif
