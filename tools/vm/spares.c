/*
 * Find the spare guests: those that a keeper holds for the next command
 *
 * Each keeper has a socket in the cache, named after all that its QEMU was
 * started with.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sched.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "internal.h"

#define NAME_LENGTH 32

/* A keeper may still be rewinding; after this long, a new QEMU is quicker. */
#define TAKE_MILLISECONDS 500
#define ANSWER_MILLISECONDS 5000

static void add_inode(GString *key, const char *path)
{
    struct stat st = { 0 };

    stat(path, &st);
    g_string_append_printf(key, "\n%ju %ju", (uintmax_t)st.st_dev,
                           (uintmax_t)st.st_ino);
}

/* What a QEMU inherits, so that a command's limits hold for its guest too */
static void add_surroundings(GString *key)
{
    static const char *const files[] = {
        "/proc/self/cgroup", "/proc/self/limits",
    };
    cpu_set_t cpus;

    for (size_t i = 0; i < G_N_ELEMENTS(files); i++) {
        g_autofree char *text = NULL;

        g_file_get_contents(files[i], &text, NULL, NULL);
        g_string_append(key, text ?: "");
    }
    add_inode(key, "/proc/self/ns/pid");
    add_inode(key, "/proc/self/ns/mnt");
    g_string_append_printf(key, "\n%u %d %d\n", geteuid(),
                           getpriority(PRIO_PROCESS, 0), sched_getscheduler(0));
    if (!sched_getaffinity(0, sizeof(cpus), &cpus)) {
        g_string_append_len(key, (const char *)&cpus, sizeof(cpus));
    }
    for (char **variable = environ; *variable; variable++) {
        if (g_str_has_prefix(*variable, "LD_PRELOAD=")) {
            g_string_append(key, *variable);
        }
    }
}

/*
 * Rewinding does not cover the host's side of a network, a 9p share or lanes,
 * and pseries cannot rewind.
 * A limit on processor time would count the earlier commands too.
 */
static bool may_be_kept(const Machine *machine, const View *view)
{
    struct rlimit time_limit;

    return !machine_has_network(machine) && !machine->has_lanes &&
           !machine->is_radix &&
           (view->has_fuse || !view->shares->len) &&
           !getrlimit(RLIMIT_CPU, &time_limit) &&
           time_limit.rlim_cur == RLIM_INFINITY &&
           !close_range(~0U, ~0U, CLOSE_RANGE_CLOEXEC);
}

char *spare_name(const Machine *machine, const View *view, const char *snapshot)
{
    g_autofree char *directory = cache_directory("spares");
    g_autoptr(GString) key = g_string_new(snapshot);
    g_autoptr(GPtrArray) command = NULL;
    g_autofree char *name = NULL, *path = NULL;

    if (!directory || !may_be_kept(machine, view)) {
        return NULL;
    }
    command = command_machine(machine, view, NULL, machine->audit ? "" : NULL);
    for (size_t i = 0; i < command->len; i++) {
        g_string_append(key, command->pdata[i]);
    }
    add_inode(key, snapshot);
    add_surroundings(key);
    name = g_compute_checksum_for_string(G_CHECKSUM_SHA256, key->str, key->len);
    name[NAME_LENGTH] = '\0';
    path = g_build_filename(directory, name, NULL);
    return g_canonicalize_filename(path, NULL);
}

static int ask_keeper(const char *path, const char *request)
{
    int fd = lease_connect(path);

    lease_say(fd, request);
    return fd;
}

Guest *spare_take(const Machine *machine, View *view, const char *name)
{
    g_autofree char *directory = g_path_get_dirname(name);
    g_autofree char *pattern = g_strconcat(strrchr(name, '/') + 1, "-*", NULL);
    g_auto(GStrv) paths = find_matches(directory, pattern);

    for (char **path = paths; *path; path++) {
        Guest *guest = guest_new(machine, view);

        guest->lease = ask_keeper(*path, LEASE_TAKE);
        guest->monitor_seconds = TAKE_MILLISECONDS / 1000.0;
        guest->may_go_back =
            guest->lease >= 0 &&
            lease_receive(guest->lease, guest, TAKE_MILLISECONDS) &&
            guest_serve(guest) && monitor_execute(guest, "cont", "", NULL);
        guest->monitor_seconds = MONITOR_SECONDS;
        if (guest->may_go_back) {
            return guest;
        }
        guest_stop(guest);
    }
    return NULL;
}

void spares_list(FILE *file, bool stop)
{
    g_autofree char *directory = cache_directory("spares");
    g_auto(GStrv) paths = directory ? find_matches(directory, "*") : NULL;

    for (char **path = paths; path && *path; path++) {
        AUTO_CLOSE int fd = ask_keeper(*path, stop ? LEASE_STOP : LEASE_LIST);
        g_autofree char *line = fd < 0 ? NULL :
                                lease_hear(fd, ANSWER_MILLISECONDS);

        if (line) {
            fprintf(file, "%s\n", line);

            /* A keeper that stops closes the connection last of all. */
            g_free(lease_hear(fd, ANSWER_MILLISECONDS));
        } else if (fd >= 0 && !access(*path, F_OK)) {
            note("the keeper at %s does not answer", *path);
        }
    }
}
