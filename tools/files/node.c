/*
 * The files that the guest knows of
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/resource.h>

#include "base/base.h"
#include "files.h"

/* Descriptors kept for the rest of the runner, whatever the guest opens */
#define SPARE_DESCRIPTORS 64

static guint hash_inode(gconstpointer node)
{
    return ((const Node *)node)->inode;
}

static gboolean same_inode(gconstpointer first, gconstpointer second)
{
    const Node *a = first, *b = second;

    return a->share == b->share && a->device == b->device &&
           a->inode == b->inode;
}

void store_init(Store *store, const ServerConfig *config)
{
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    *store = (Store) {
        .config = *config,
        .by_id = g_hash_table_new(g_int64_hash, g_int64_equal),
        .by_inode = g_hash_table_new(hash_inode, same_inode),
        .roots = g_ptr_array_new(),
        .listings = g_hash_table_new(NULL, NULL),
        .data = { config->limit },
        .names = { config->limit },
        .descriptor_limit = MIN(limit.rlim_max, G_MAXINT) - SPARE_DESCRIPTORS,
        .losses = g_ptr_array_new_with_free_func(g_free),
        .loss_round = 1,
    };
    store->config.shares = g_ptr_array_new();
    g_ptr_array_extend(store->config.shares, config->shares, NULL, NULL);
    g_ptr_array_set_size(store->roots, config->shares->len);

    /* The first node gets FUSE_ROOT_ID, and is kept. */
    node_new(store, NULL, &(struct stat) { .st_mode = S_IFDIR | 0755,
                                           .st_nlink = 2 });
}

static void private_free(Node *node)
{
    g_autofree Private *private = node->private;
    Budget *names = &node->store->names;
    GHashTableIter iter;
    gpointer value;

    if (!private) {
        return;
    }

    /* The table is empty, unless the whole share is being freed. */
    if (private->entries) {
        budget_take(names, -(int64_t)g_hash_table_size(private->entries) *
                           ENTRY_COST);
        g_hash_table_unref(private->entries);
    }
    if (private->attributes) {
        g_hash_table_iter_init(&iter, private->attributes);
        while (g_hash_table_iter_next(&iter, NULL, &value)) {
            budget_take(names, -attribute_cost(value));
        }
        g_hash_table_unref(private->attributes);
    }
    if (private->target) {
        budget_take(names, -(int64_t)strlen(private->target));
        g_free(private->target);
    }
    g_clear_pointer(&private->contents, contents_free);
}

static void node_free(Node *node)
{
    host_drop_owners(node, 0);
    private_free(node);
    close_descriptor(&node->fd);
    host_drop_anchor(node);
    budget_take(&node->store->names, -(int64_t)NODE_COST);
    g_free(node->name);
    g_free(node);
}

void store_clear(Store *store)
{
    GHashTableIter iter;
    gpointer value;

    g_queue_clear_full(&store->waiters, g_free);
    g_hash_table_iter_init(&iter, store->listings);
    while (g_hash_table_iter_next(&iter, NULL, &value)) {
        listing_free(store, value);
    }
    g_hash_table_iter_init(&iter, store->by_id);
    while (g_hash_table_iter_next(&iter, NULL, &value)) {
        node_free(value);
    }
    g_hash_table_unref(store->listings);
    g_hash_table_unref(store->by_id);
    g_hash_table_unref(store->by_inode);
    g_ptr_array_unref(store->roots);
    g_ptr_array_unref(store->losses);
    g_ptr_array_unref(store->config.shares);
}

Node *node_find(Store *store, uint64_t id)
{
    return g_hash_table_lookup(store->by_id, &id);
}

Node *node_new(Store *store, const Share *share, const struct stat *st)
{
    Node *node;

    if (!budget_take(&store->names, NODE_COST)) {
        return NULL;
    }
    node = g_new(Node, 1);
    *node = (Node) {
        .store = store, .share = share, .id = ++store->last_id,
        .references = 1, .fd = -1, .anchor = -1, .is_detached = true,
        .st = *st, .cached = *st,
    };

    /* Number the node on a device that no host file system has. */
    node->st.st_ino = host_inode_number(G_MAXUINT32, node->id);
    g_hash_table_insert(store->by_id, &node->id, node);
    return node;
}

Node *node_ref(Node *node)
{
    node->references++;
    return node;
}

static bool owns_inode(const Node *node)
{
    return g_hash_table_lookup(node->store->by_inode, node) == node;
}

void node_take_inode(Node *node, const struct stat *st)
{
    node->st.st_ino = host_inode_number(st->st_dev, st->st_ino);
    node->device = st->st_dev;
    node->inode = st->st_ino;
    node->is_detached = false;
    g_hash_table_add(node->store->by_inode, node);
}

void node_disown_inode(Node *node)
{
    if (owns_inode(node)) {
        g_hash_table_remove(node->store->by_inode, node);
    }
}

void store_drop_share(Store *store, unsigned number)
{
    const Share *share = store->config.shares->pdata[number];
    GHashTableIter iter;
    gpointer node;

    g_hash_table_iter_init(&iter, store->by_id);
    while (g_hash_table_iter_next(&iter, NULL, &node)) {
        if (((Node *)node)->share == share) {
            g_hash_table_iter_remove(&iter);
            node_disown_inode(node);
            node_free(node);
        }
    }
    store->config.shares->pdata[number] = store->roots->pdata[number] = NULL;
}

/*
 * Keep a privately changed file while it has links, even if nothing refers to
 * it: another of its hard links may yet be looked up.
 */
static bool is_needed(const Node *node)
{
    return node->references || node->lookups ||
           (node->private && node->st.st_nlink && owns_inode(node));
}

void node_unref(Node *node)
{
    while (node && (node->references--, !is_needed(node))) {
        Node *parent = node->parent;

        node_disown_inode(node);
        g_hash_table_remove(node->store->by_id, &node->id);
        node_free(node);
        node = parent;
    }
}

void node_forget(Node *node, uint64_t lookups)
{
    node->lookups -= MIN(lookups, node->lookups);
    node_unref(node_ref(node));
}

/*
 * Copy the host's attributes, but keep the guest's owner and inode number.  Of
 * a private node, only the size follows the host, and only until it is written.
 */
static void take_status(Node *node, const struct stat *st)
{
    struct stat old = node->st;

    if (!node->private) {
        node->st = *st;
        node->st.st_uid = old.st_uid;
        node->st.st_gid = old.st_gid;
        node->st.st_ino = old.st_ino;
        node->st.st_mode = node->has_own_mode ? old.st_mode : st->st_mode;
    } else if (!node->private->contents) {
        node->st.st_size = st->st_size;
    }
}

/*
 * Choose the owner: the runner's own files belong to root in a system share,
 * and all files belong to the guest's user in other shares.
 */
static Node *new_host_node(Store *store, const Share *share,
                           const struct stat *st)
{
    Node *node = node_new(store, share, st);

    if (!node) {
        return NULL;
    }
    if (!share->is_system) {
        node->st.st_uid = share->uid;
        node->st.st_gid = share->gid;
    } else if (share->owners) {
        node->st.st_uid = node->st.st_gid = 0;
    } else if (st->st_uid == geteuid()) {
        node->st.st_uid = 0;
        node->st.st_gid = st->st_gid == getegid() ? 0 : st->st_gid;
    }
    node_take_inode(node, st);
    return node;
}

static void look_up_owner(Node *node)
{
    g_autoptr(GString) path = g_string_new(node->parent ? "" : "/");
    const Ownership *owner;

    for (const Node *part = node; part->parent; part = part->parent) {
        g_string_prepend_c(g_string_prepend(path, part->name), '/');
    }
    owner = g_hash_table_lookup(node->share->owners, path->str);
    if (owner) {
        node->st.st_uid = owner->uid;
        node->st.st_gid = owner->gid;
        node->st.st_mode = (node->st.st_mode & S_IFMT) | owner->permissions;
        node->has_own_mode = true;
    }
}

static int lookup_share(Store *store, const char *name, Node **found)
{
    guint64 number;
    struct stat st;
    Node *root;

    if (!g_ascii_string_to_unsigned(name, 10, 0, G_MAXINT, &number, NULL) ||
        number >= store->roots->len || !store->config.shares->pdata[number]) {
        return -ENOENT;
    }
    root = store->roots->pdata[number];
    if (!root) {
        const Share *share = store->config.shares->pdata[number];
        AUTO_CLOSE int fd = open(share->host_path,
                                 O_PATH | O_DIRECTORY | O_CLOEXEC);
        g_autofree char *opened = NULL;

        if (fd < 0 || fstat(fd, &st)) {
            return -errno;
        }

        /* Refuse a path that now has a link: a guest may have planted it. */
        opened = g_file_read_link(PATH_OF(fd), NULL);
        if (g_strcmp0(opened, share->host_path)) {
            return -ELOOP;
        }
        root = new_host_node(store, share, &st);
        if (!root) {
            return -ENOMEM;
        }
        if (share->owners) {
            look_up_owner(root);
        }
        root->is_detached = host_is_hidden(fd);
        root->fd = fd;
        fd = -1;
        store->roots->pdata[number] = root;
    }
    node_refresh(root);
    *found = node_ref(root);
    return 0;
}

/* Record where @node was last found, after a rename or by another link. */
static int place(Node *node, Node *directory, const char *name)
{
    Node *old_parent = node->parent;

    for (const Node *above = directory; above; above = above->parent) {
        if (above == node) {
            return -ELOOP;
        }
    }
    if (g_strcmp0(node->name, name)) {
        g_free(node->name);
        node->name = g_strdup(name);
    }
    node->parent = node_ref(directory);
    node_unref(old_parent);
    host_drop_anchor(node);
    return 0;
}

static int lookup_on_host(Node *directory, const char *name, Node **found)
{
    AUTO_CLOSE int parent = host_locate(directory);
    g_autoptr(Node) node = NULL;
    struct stat st;
    Node *known;
    int result;

    if (parent < 0) {
        /* A private directory survives the removal of the host's. */
        return directory->private && parent == -ESTALE ? -ENOENT : parent;
    }
    if (fstatat(parent, name, &st, AT_SYMLINK_NOFOLLOW)) {
        return -errno;
    }
    known = g_hash_table_lookup(directory->store->by_inode,
                                &(Node) { .share = directory->share,
                                          .device = st.st_dev,
                                          .inode = st.st_ino });
    if (known && ((known->st.st_mode ^ st.st_mode) & S_IFMT)) {
        /* The host has reused the inode number for another file. */
        node_disown_inode(known);
        known = NULL;
    }
    node = known ? node_ref(known) :
                   new_host_node(directory->store, directory->share, &st);
    if (!node) {
        return -ENOMEM;
    }
    result = place(node, directory, name);
    if (result) {
        return result;
    }
    if (!known && directory->share->owners) {
        look_up_owner(node);
    }
    if (!known && st.st_dev != directory->device) {
        AUTO_CLOSE int fd = host_locate(node);

        node->is_detached = fd < 0 || host_is_hidden(fd);
    }
    take_status(node, &st);
    *found = g_steal_pointer(&node);
    return 0;
}

int node_lookup(Node *directory, const char *name, Node **found)
{
    gpointer entry;

    if (!directory->share) {
        return lookup_share(directory->store, name, found);
    }
    if (!S_ISDIR(directory->st.st_mode)) {
        return -ENOTDIR;
    }
    if (directory->private &&
        g_hash_table_lookup_extended(directory->private->entries, name, NULL,
                                     &entry)) {
        *found = entry ? node_ref(entry) : NULL;
        return entry ? 0 : -ENOENT;
    }
    return lookup_on_host(directory, name, found);
}

int node_refresh(Node *node)
{
    AUTO_CLOSE int fd = -1;
    struct stat st;

    if (node->private && node->private->contents) {
        node->st.st_blocks = contents_sectors(node->private->contents);
        return 0;
    }
    if (node->fd < 0) {
        fd = host_locate(node);
    }
    if (!fstat(MAX(fd, node->fd), &st)) {
        take_status(node, &st);
        return 0;
    }
    return node->private || node->is_detached ? 0 : MIN(fd, -1);
}
