/*
 * What one guest sees of the host, and where its paths lead
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>
#include <sys/stat.h>

#include "plan.h"

#define MAX_LINKS 40
#define MULTIARCH "powerpc64le-linux-gnu"

void share_free(gpointer data)
{
    Share *share = data;

    g_free(share->guest_path);
    g_free(share->host_path);
    g_free(share);
}

static View *view_empty(const Root *root)
{
    View *view = g_new0(View, 1);

    view->root = root;
    view->shares = g_ptr_array_new_with_free_func(share_free);
    view->aliases = string_map_new();
    view->copies = string_map_new();
    return view;
}

void view_free(View *view)
{
    g_ptr_array_unref(view->shares);
    g_hash_table_unref(view->aliases);
    g_hash_table_unref(view->copies);
    g_free(view);
}

/*
 * Resolve each path only once, and remember the result: a guest may have
 * redirected a symbolic link by the time that the next guest starts.
 */
static char *first_real_path(GHashTable *known, const char *path)
{
    if (!g_hash_table_contains(known, path)) {
        g_hash_table_insert(known, g_strdup(path),
                            realpath(path, NULL) ?: g_strdup(path));
    }
    return g_strdup(g_hash_table_lookup(known, path));
}

static void add(View *view, Share share)
{
    share.uid = view->root->user.uid;
    share.gid = view->root->user.gid;
    share.guest_path = g_strdup(share.guest_path);
    share.host_path = first_real_path(view->root->real_paths, share.host_path);
    g_ptr_array_add(view->shares, g_memdup2(&share, sizeof(share)));
}

static bool add_system(View *view, const char *guest_path,
                       const char *host_path)
{
    bool exists = host_path && g_file_test(host_path, G_FILE_TEST_IS_DIR);

    if (exists) {
        add(view, (Share) { (char *)guest_path, (char *)host_path,
                            SHARE_PRIVATE, true });
    }
    return exists;
}

int view_find(const View *view, const char *path)
{
    bool is_fresh = is_guests_own(path) || path_is_within(path, "/dev") ||
                    path_is_within(path, "/tmp") ||
                    path_is_within(path, "/run");

    for (int i = view->shares->len - 1; i >= 0; i--) {
        const Share *share = view->shares->pdata[i];

        /* The guest mounts its own /dev, /tmp, /run and so on over a root's. */
        if (path_is_within(path, share->guest_path) &&
            !(is_fresh && view->has_fuse && !strcmp(share->guest_path, "/"))) {
            return i;
        }
    }
    return -1;
}

const Share *view_share(const View *view, const char *path)
{
    int number = view_find(view, path);

    return number < 0 ? NULL : view->shares->pdata[number];
}

bool view_writes_through(const View *view)
{
    for (size_t i = 0; i < view->shares->len; i++) {
        if (((Share *)view->shares->pdata[i])->mode == SHARE_WRITE_THROUGH) {
            return true;
        }
    }
    return false;
}

char *view_host_path(const View *view, const char *path)
{
    const Share *share = view_share(view, path);
    g_autofree char *host = !share ? NULL :
        g_build_filename(share->host_path, path + strlen(share->guest_path),
                         NULL);
    struct stat st;

    return host && !lstat(host, &st) ? g_steal_pointer(&host) : NULL;
}

static char *link_target(const View *view, const char *path)
{
    g_autofree char *host = view_host_path(view, path);

    return host ? g_file_read_link(host, NULL) :
                  g_strdup(g_hash_table_lookup(view->aliases, path));
}

char *view_resolve(const View *view, const char *path)
{
    g_autoptr(GString) rest = g_string_new(path);
    char *done = g_strdup("/");

    for (int links = 0; rest->len && links <= MAX_LINKS;) {
        size_t length = strcspn(rest->str, "/");
        g_autofree char *name = g_strndup(rest->str, length);
        g_autofree char *parent = done;
        g_autofree char *next = g_canonicalize_filename(name, parent);
        g_autofree char *target = link_target(view, next);

        g_string_erase(rest, 0, MIN(length + 1, rest->len));
        if (target) {
            g_string_prepend(g_string_prepend_c(rest, '/'), target);
            links++;
        }
        done = g_strdup(!target ? next : *target == '/' ? "/" : parent);
    }
    if (rest->len) {
        /* The links form a loop.  Return a path at which there is no file. */
        g_free(done);
        return g_strdup(GUEST_PRIVATE "/loop");
    }
    return done;
}

char *root_file(const Root *root, const char *tree, const char *path)
{
    g_autoptr(View) view = view_empty(root);
    g_autofree char *resolved = NULL;

    add_system(view, "/", tree);
    resolved = view_resolve(view, path);
    return view_host_path(view, resolved);
}

/*
 * Share the sysroot's library directories, and the host's multiarch directory
 * if the sysroot has none.
 */
static void add_libraries(View *view)
{
    static const char *const directories[] = {
        "/lib", "/lib64", "/usr/lib", "/usr/lib64",
    };
    const Root *root = view->root;
    g_autofree char *own =
        root_file(root, root->sysroot, "/usr/lib/" MULTIARCH) ?:
        root_file(root, root->sysroot, "/lib/" MULTIARCH);

    for (size_t i = 0; i < G_N_ELEMENTS(directories); i++) {
        g_autofree char *host = root_file(root, root->sysroot, directories[i]);

        add_system(view, directories[i], host);
    }
    if (!own && g_file_test("/usr/lib/" MULTIARCH "/libc.so.6",
                            G_FILE_TEST_EXISTS) &&
        add_system(view, "/usr/lib/" MULTIARCH, "/usr/lib/" MULTIARCH)) {
        /*
         * The loader searches this path first.  Point it at the sysroot, so
         * that the loader finds the C library that matches it.
         */
        g_hash_table_insert(view->aliases, g_strdup("/lib/" MULTIARCH),
                            g_strdup("/lib"));
    }
}

static void add_systems(View *view, const Kernel *kernel)
{
    const Root *root = view->root;

    if (root->path) {
        add(view, (Share) { "/", root->path, root->mode, true,
                            .owners = root->owners });
    } else if (!root_has_system(root)) {
        add_libraries(view);
    }
    add_system(view, GUEST_BASICS, root->basics.path);
    if (kernel->modules && root->mode == SHARE_PRIVATE) {
        add_system(view, kernel->guest_modules, kernel->modules);
    }
}

/* Parents first; for one directory, explicit wishes, then the more writable */
static int compare_wishes(gconstpointer first, gconstpointer second)
{
    const Wish *a = *(Wish *const *)first, *b = *(Wish *const *)second;

    return strcmp(a->share.guest_path, b->share.guest_path) ?:
           b->is_explicit - a->is_explicit ?:
           (int)b->share.mode - (int)a->share.mode;
}

static bool is_granted(const View *view, const Wish *wish)
{
    const Share *around = view_share(view, wish->share.guest_path);

    return around && !around->is_system &&
           (around->mode == wish->share.mode ||
            wish->share.mode == SHARE_PRIVATE ||
            !strcmp(around->guest_path, wish->share.guest_path));
}

static void add_alias(View *view, const Wish *wish)
{
    g_autofree char *end = view_resolve(view, wish->alias);
    g_autofree char *there = view_host_path(view, end);

    if (!there && strcmp(end, wish->share.guest_path)) {
        g_hash_table_insert(view->aliases, g_steal_pointer(&end),
                            g_strdup(wish->share.guest_path));
    }
}

static int compare_aliases(gconstpointer first, gconstpointer second)
{
    return g_strcmp0((*(Wish *const *)first)->alias,
                     (*(Wish *const *)second)->alias);
}

View *view_new(const Root *root, const Kernel *kernel, bool has_fuse,
               bool has_network)
{
    const GPtrArray *wishes = root->wishes;
    g_autoptr(GPtrArray) chosen = g_ptr_array_new();
    View *view = view_empty(root);

    view->has_fuse = has_fuse;
    if (has_fuse) {
        add_systems(view, kernel);
    }
    for (size_t i = 0; i < wishes->len; i++) {
        if (has_fuse || ((Wish *)wishes->pdata[i])->is_explicit) {
            g_ptr_array_add(chosen, wishes->pdata[i]);
        }
    }
    g_ptr_array_sort(chosen, compare_wishes);
    for (size_t i = 0; i < chosen->len; i++) {
        const Wish *wish = chosen->pdata[i];

        if (!is_granted(view, wish)) {
            add(view, wish->share);
        }
    }
    g_ptr_array_sort(chosen, compare_aliases);
    for (size_t i = 0; i < chosen->len; i++) {
        if (((Wish *)chosen->pdata[i])->alias) {
            add_alias(view, chosen->pdata[i]);
        }
    }
    if (has_network) {
        /* Init provides this file, so the host's is never copied. */
        g_hash_table_insert(view->copies, view_resolve(view, GUEST_RESOLVER),
                            NULL);
    }
    return view;
}
