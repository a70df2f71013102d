/*
 * The messages that set a guest up and start a program in it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <sys/random.h>
#include <sys/stat.h>

#include "internal.h"

#define UTF8_LOCALE GUEST_LOCALES "/C.utf8"

static void append_strings(GString *text, const char *const *strings)
{
    for (; *strings; strings++) {
        g_string_append_len(text, *strings, strlen(*strings) + 1);
    }
}

/* Send the strings as a file, because they can be longer than any message. */
static bool send_strings(Link *link, const char *path,
                         const char *const *first, char **rest)
{
    g_autoptr(GString) text = g_string_new(NULL);
    bool ok = link_create_file(link, path, NULL, S_IFREG | 0600);

    append_strings(text, first);
    append_strings(text, (const char *const *)rest);
    for (size_t done = 0; ok && done < text->len; done += MESSAGE_MAX) {
        ok = link->send(link->opaque, MSG_WRITE, 0, text->str + done,
                        MIN(text->len - done, MESSAGE_MAX));
    }
    return ok;
}

static bool send_share(Link *link, const Share *share, unsigned number)
{
    unsigned flags = (link->view->has_fuse ? 0 : MOUNT_9P) |
        (share->mode == SHARE_READ_ONLY ? MOUNT_READ_ONLY :
         share->mode == SHARE_WRITE_THROUGH ? MOUNT_WRITE_THROUGH : 0);

    return link->send(link->opaque, MSG_SHARE, number | flags,
                      share->guest_path, strlen(share->guest_path) + 1);
}

static bool send_aliases(Link *link)
{
    GHashTableIter iter;
    gpointer path, target;
    bool ok = true;

    g_hash_table_iter_init(&iter, link->view->aliases);
    while (ok && g_hash_table_iter_next(&iter, &path, &target)) {
        ok = link_send_symlink(link, path, target);
    }
    return ok;
}

static bool send_view(Link *link)
{
    const View *view = link->view;
    bool ok = !view->root->disk ||
              link->send(link->opaque, MSG_DISK,
                         view->root->disk == DISK_OWN_SYSTEM, NULL, 0);

    for (unsigned i = 0; ok && i < view->shares->len; i++) {
        ok = send_share(link, view->shares->pdata[i], i);
    }
    return ok && send_aliases(link);
}

static bool send_user(Link *link)
{
    const Root *root = link->view->root;

    return !root->user_name ||
           link->send(link->opaque, MSG_USER, root->owners || root->disk,
                      &root->user, sizeof(root->user));
}

/*
 * Link @path to the file @basic of the Basics, unless the root or the sysroot
 * has its own file there, or the link would land in a share that is not
 * private.
 */
static bool link_basic(Link *link, const char *path, const char *basic)
{
    g_autofree char *resolved = view_resolve(link->view, path);
    g_autofree char *own = view_host_path(link->view, resolved);
    g_autofree char *target = g_strconcat(GUEST_BASICS, basic, NULL);
    const Share *share = view_share(link->view, resolved);

    return own || (share && share->mode != SHARE_PRIVATE) ||
           link_send_symlink(link, path, target);
}

/* Each locale that the variables name is C.UTF-8, so setlocale() succeeds. */
static bool link_locales(Link *link)
{
    const GPtrArray *locales = link->view->root->locales;
    bool ok = true;

    for (size_t i = 0; ok && i < locales->len; i++) {
        g_autofree char *path = g_strconcat(GUEST_LOCALES "/",
                                            locales->pdata[i], NULL);

        ok = link_basic(link, path, UTF8_LOCALE);
    }
    return ok;
}

/*
 * Link to the time zones and other data in the Basics.  Not on a disk that has
 * a system: its packages would be installed through the links, and be lost.
 */
static bool link_basics(Link *link)
{
    static const char *const paths[] = {
        "/usr/share/zoneinfo", "/usr/share/terminfo", "/etc/services",
        "/etc/protocols", UTF8_LOCALE, "/usr/lib/powerpc64le-linux-gnu/gconv",
    };
    bool ok = true;

    for (size_t i = 0; ok && link->view->root->disk != DISK_OTHER_SYSTEM &&
                       i < G_N_ELEMENTS(paths); i++) {
        ok = link_basic(link, paths[i], paths[i]);
    }
    return ok && link_locales(link);
}

/*
 * A guest without FUSE cannot mount the Basics.  Copy only bash, a custom
 * kernel's modules, and the --source directories.
 */
static bool copy_basics(const Machine *machine, Link *link)
{
    g_autoptr(Bundle) bundle = bundle_new();
    const GPtrArray *sources = link->view->root->sources;
    const Kernel *kernel = &machine->kernel;

    if (machine->needs_busybox) {
        g_autofree char *bash = g_strconcat(machine->basics, "/bin/bash", NULL);

        bundle_add(bundle, ITEM_FILE, GUEST_BASICS "/bin/bash", bash);
    }
    if (machine->needs_busybox && kernel->modules && !kernel->is_debians) {
        bundle_add(bundle, ITEM_TREE, kernel->guest_modules, kernel->modules);
    }
    for (size_t i = 0; i < sources->len; i++) {
        bundle_add(bundle, ITEM_TREE, sources->pdata[i], sources->pdata[i]);
    }
    return bundle_send(bundle, link);
}

bool job_send_seed(Link *link)
{
    Seed seed;

    if (getentropy(seed.entropy, sizeof(seed.entropy))) {
        return fail(&link->error, "cannot get random bytes: %s",
                    g_strerror(errno));
    }
    return link->send(link->opaque, MSG_SEED, 0, &seed, sizeof(seed));
}

/* A --dry-run command boots without a snapshot, so it needs no seed. */
bool job_send_setup(const Machine *machine, Link *link)
{
    return (machine->is_standalone || job_send_seed(link)) &&
           send_view(link) && send_user(link) &&
           (!machine_has_network(machine) ||
            link->send(link->opaque, MSG_NETWORK, 0, NULL, 0)) &&
           (!link->view->has_fuse ? copy_basics(machine, link) :
            !machine->basics || link_basics(link));
}

bool job_send_lane_setup(Link *link, const uint32_t *numbers, size_t count)
{
    const GPtrArray *shares = link->view->shares;
    bool ok = true;

    for (size_t i = 0, sent = 0; ok && i < shares->len && sent < count; i++) {
        if (!((Share *)shares->pdata[i])->is_system) {
            ok = send_share(link, shares->pdata[i], numbers[sent++]);
        }
    }
    return ok && send_aliases(link) && send_user(link) &&
           (!link->view->root->disk || link_locales(link));
}

bool job_send(const Job *job, Link *link)
{
    Run run = { job->umask, .stack_limit = job->stack_limit };

    memcpy(run.faults, job->faults, sizeof(run.faults));
    return send_strings(link, GUEST_COMMAND,
                        (Strings) { job->directory, job->program, NULL },
                        job->command) &&
           send_strings(link, GUEST_ENVIRON, (Strings) { NULL },
                        job->environment) &&
           link->send(link->opaque, MSG_RUN, job->flags, &run, sizeof(run));
}
