/*
 * The messages that set a guest up and start a program in it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <sys/random.h>
#include <sys/stat.h>

#include "internal.h"

#define UTF8_LOCALE "/usr/lib/locale/C.utf8"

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

static bool send_view(Link *link)
{
    const View *view = link->view;
    GHashTableIter iter;
    gpointer path, target;
    bool ok = true;

    for (unsigned i = 0; ok && i < view->shares->len; i++) {
        const Share *share = view->shares->pdata[i];
        unsigned flags = (view->has_fuse ? 0 : MOUNT_9P) |
            (share->mode == SHARE_READ_ONLY ? MOUNT_READ_ONLY :
             share->mode == SHARE_WRITE_THROUGH ? MOUNT_WRITE_THROUGH : 0);

        ok = link->send(link->opaque, MSG_SHARE, i | flags, share->guest_path,
                        strlen(share->guest_path) + 1);
    }
    g_hash_table_iter_init(&iter, view->aliases);
    while (ok && g_hash_table_iter_next(&iter, &path, &target)) {
        ok = link_send_symlink(link, path, target);
    }
    return ok;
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

/*
 * Link to the time zones and other data in the Basics.  Each locale that the
 * variables name becomes a link to C.UTF-8, so that setlocale() succeeds.
 */
static bool link_basics(Link *link)
{
    static const char *const paths[] = {
        "/usr/share/zoneinfo", "/usr/share/terminfo", "/etc/services",
        "/etc/protocols", UTF8_LOCALE, "/usr/lib/powerpc64le-linux-gnu/gconv",
    };
    const GPtrArray *locales = link->view->root->locales;
    bool ok = true;

    for (size_t i = 0; ok && i < G_N_ELEMENTS(paths); i++) {
        ok = link_basic(link, paths[i], paths[i]);
    }
    for (size_t i = 0; ok && i < locales->len; i++) {
        g_autofree char *path = g_strconcat("/usr/lib/locale/",
                                            locales->pdata[i], NULL);

        ok = link_basic(link, path, UTF8_LOCALE);
    }
    return ok;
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

bool job_send_setup(const Machine *machine, Link *link)
{
    const Root *root = link->view->root;
    Seed seed;

    if (getentropy(seed.entropy, sizeof(seed.entropy))) {
        return fail(&link->error, "cannot get random bytes: %s",
                    g_strerror(errno));
    }

    /* A --dry-run command boots without a snapshot, so it needs no seed. */
    return (machine->is_standalone ||
            link->send(link->opaque, MSG_SEED, 0, &seed, sizeof(seed))) &&
           send_view(link) &&
           (!root->user_name ||
            link->send(link->opaque, MSG_USER, 0, &root->user,
                       sizeof(root->user))) &&
           (!machine->network ||
            link->send(link->opaque, MSG_NETWORK, 0, NULL, 0)) &&
           (!link->view->has_fuse ? copy_basics(machine, link) :
            !machine->basics || link_basics(link));
}

bool job_send(const Job *job, Link *link)
{
    Run run = { job->umask };

    memcpy(run.faults, job->faults, sizeof(run.faults));
    return send_strings(link, GUEST_COMMAND,
                        (Strings) { job->directory, job->program, NULL },
                        job->command) &&
           send_strings(link, GUEST_ENVIRON, (Strings) { NULL },
                        job->environment) &&
           link->send(link->opaque, MSG_RUN, job->flags, &run, sizeof(run));
}
