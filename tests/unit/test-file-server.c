/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Random requests, as from a guest kernel that means harm.  Under ASan and
 * UBSan the server must survive them, show no secret, change nothing that is
 * not written through, and stay within its limit.
 */
#include <stdio.h>
#include <stdlib.h>

#include "files/files.h"

#define SECRET "the secret"
#define ROUNDS 40
#define REQUESTS 5000
#define LIMIT (1 << 20)
#define MAX_KNOWN 24

typedef struct Attack {
    GRand *random;
    const char *top;
    Store store;
    uint64_t known[MAX_KNOWN];
    GByteArray *request;
    unsigned succeeded[64];
} Attack;

static char *run(const char *directory, const char *script)
{
    const char *argv[] = { "sh", "-ec", script, NULL };
    char *output;
    int status;

    g_assert_true(g_spawn_sync(directory, (char **)argv, NULL,
                               G_SPAWN_SEARCH_PATH, NULL, NULL, &output, NULL,
                               &status, NULL));
    g_assert_cmpint(status, ==, 0);
    return output;
}

static char *untouchable_files(const char *top)
{
    return run(top, "find outside 0 1 -printf '%p %m %s %n %T@ %C@\\n' | sort");
}

static uint32_t below(Attack *a, uint32_t count)
{
    return g_rand_int_range(a->random, 0, count);
}

static uint64_t some_number(Attack *a)
{
    static const uint64_t edges[] = {
        0, 1, 2, 4095, 4096, 300000, G_MAXINT32, G_MAXUINT32, G_MAXINT64,
        G_MAXINT64 - 4096, G_MAXUINT64,
    };

    return below(a, 2) ? below(a, 8) : edges[below(a, G_N_ELEMENTS(edges))];
}

static void append(Attack *a, const void *data, size_t length)
{
    g_byte_array_append(a->request, data, length);
}

static void append_name(Attack *a)
{
    static const char *const names[] = {
        "0", "1", "2", "file", "file", "dir", "dir", "new", "up", "to-secret",
        "secret", "outside", "fifo", "user.a", "..", ".", "", "/", "../outside",
        "up/outside/secret", "../outside/secret",
    };
    const char *name = names[below(a, G_N_ELEMENTS(names))];

    append(a, name, strlen(name) + 1);
}

static uint64_t some_node(Attack *a)
{
    return below(a, 30) ? a->known[below(a, MAX_KNOWN)] : some_number(a);
}

#define APPEND(type, ...) \
    append(a, &(struct type) { __VA_ARGS__ }, sizeof(struct type))

/* Append arguments that are well formed enough to pass the first checks. */
static void append_arguments(Attack *a, uint32_t opcode)
{
    static const uint32_t types[] = { S_IFREG, S_IFIFO, S_IFCHR, S_IFDIR, 0 };
    uint64_t handle = a->store.last_id - below(a, 4);
    uint32_t mode = types[below(a, 5)] | (below(a, 2) ? 06777 : 0700);
    uint32_t flags = below(a, 4) | (below(a, 4) ? 0 : O_TRUNC);
    static char data[8192] = { 1 };

    switch (opcode) {
    case FUSE_FORGET:
        APPEND(fuse_forget_in, some_number(a));
        break;
    case FUSE_SETATTR:
        APPEND(fuse_setattr_in, below(a, 4096), .size = some_number(a),
               .mode = mode);
        break;
    case FUSE_MKNOD:
        APPEND(fuse_mknod_in, mode, 0x103);
        break;
    case FUSE_MKDIR:
        APPEND(fuse_mkdir_in, mode);
        break;
    case FUSE_RENAME2:
        APPEND(fuse_rename2_in, some_node(a), below(a, 3));
        break;
    case FUSE_RENAME:
    case FUSE_LINK:
        APPEND(fuse_link_in, some_node(a));
        break;
    case FUSE_OPEN:
    case FUSE_CREATE:
    case OPCODE_TMPFILE:
        APPEND(fuse_create_in, flags, mode);
        break;
    case FUSE_READ:
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
        APPEND(fuse_read_in, handle, some_number(a), some_number(a));
        break;
    case FUSE_WRITE:
        APPEND(fuse_write_in, handle, some_number(a),
               below(a, 4) ? sizeof(data) : some_number(a), below(a, 2));
        append(a, data, sizeof(data));
        break;
    case FUSE_LSEEK:
        APPEND(fuse_lseek_in, handle, some_number(a), SEEK_DATA + below(a, 3));
        break;
    case FUSE_FALLOCATE:
        /*
         * Keep the length small: a written-through share could fill the disk.
         */
        APPEND(fuse_fallocate_in, handle, some_number(a), below(a, 9000),
               below(a, 20));
        break;
    case FUSE_GETLK:
    case FUSE_SETLK:
    case FUSE_SETLKW:
        APPEND(fuse_lk_in, handle, below(a, 3),
               { some_number(a), some_number(a), below(a, 3) }, below(a, 2));
        break;
    case FUSE_SETXATTR:
    case FUSE_GETXATTR:
    case FUSE_LISTXATTR:
        APPEND(fuse_getxattr_in, some_number(a), below(a, 3));
        break;
    }
    append_name(a);
    append_name(a);
}

static void make_request(Attack *a)
{
    static const uint32_t common[] = {
        FUSE_LOOKUP, FUSE_LOOKUP, FUSE_LOOKUP, FUSE_OPEN, FUSE_CREATE,
    };
    struct fuse_in_header header = {
        .opcode = below(a, 2) ? common[below(a, G_N_ELEMENTS(common))] :
                                below(a, OPCODE_TMPFILE + 2),
        .unique = 1 + below(a, 8), .nodeid = some_node(a),
    };

    g_byte_array_set_size(a->request, 0);
    append(a, &header, sizeof(header));
    append_arguments(a, header.opcode);
    if (!below(a, 20)) {
        g_byte_array_set_size(a->request, below(a, a->request->len));
    }
}

static void send_request(Attack *a)
{
    static uint64_t out[(FILES_TRANSFER_MAX + 4096) / sizeof(uint64_t)];
    const struct fuse_out_header *reply = (void *)out;
    const struct fuse_entry_out *entry = (void *)(reply + 1);
    Request r = { &a->store, below(a, 2), .out = (char *)out,
                  .out_size = sizeof(out), .is_flushed = below(a, 2) };
    g_autofree char *in = g_malloc0(a->request->len + TRAILING_ZEROS);

    request_handle(&r, memcpy(in, a->request->data, a->request->len),
                   a->request->len);
    g_assert_null(memmem(out, r.out_length, SECRET, strlen(SECRET)));
    g_assert_cmpint(a->store.data.room, >=, 0);
    g_assert_cmpint(a->store.names.room, >, -LIMIT / 8);
    if (r.out_length && reply->error >= 0) {
        a->succeeded[r.header->opcode % G_N_ELEMENTS(a->succeeded)]++;
    }
    if (r.out_length && reply->len >= sizeof(*reply) + sizeof(*entry) &&
        node_find(&a->store, entry->nodeid)) {
        a->known[4 + below(a, MAX_KNOWN - 4)] = entry->nodeid;
    }
}

static void attack_once(Attack *a)
{
    g_autoptr(GPtrArray) shares = g_ptr_array_new();
    g_autoptr(GPtrArray) changes = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *before = NULL, *after = NULL, *made = NULL;
    Share share[3];

    g_free(run(a->top, "chmod -R u+rwx .; find . -delete; mkdir outside\n"
               "echo " SECRET " > outside/secret\n"
               "for d in 0 1 2 0/dir 1/dir 2/dir; do mkdir $d; date > $d/file\n"
               "mkfifo $d/fifo; ln -s \"$PWD\" $d/up; ln $d/file $d/secret\n"
               "ln -s \"$PWD/outside/secret\" $d/to-secret; done"));
    before = untouchable_files(a->top);
    for (int i = 0; i < 3; i++) {
        share[i] = (Share) { "/", g_strdup_printf("%s/%d", a->top, i), i };
        g_ptr_array_add(shares, &share[i]);
    }
    store_init(&a->store, &(ServerConfig) { shares, .limit = LIMIT });
    for (int i = 0; i < MAX_KNOWN; i++) {
        g_autoptr(Node) root = NULL;

        node_lookup(node_find(&a->store, FUSE_ROOT_ID),
                    (char[]) { '0' + i % 4, 0 }, &root);
        a->known[i] = root ? root->id : FUSE_ROOT_ID;
    }
    for (int i = 0; i < REQUESTS; i++) {
        make_request(a);
        send_request(a);
    }
    changes_list(a->store.roots->pdata[SHARE_PRIVATE], true, changes);
    g_ptr_array_unref(losses_take(&a->store, true));
    g_assert_cmpuint(changes->len, >, 0);
    store_clear(&a->store);

    after = untouchable_files(a->top);
    g_assert_cmpstr(before, ==, after);
    made =
        run(a->top, "chmod -R u+rx 2; find 2 -type c -o -type f -perm /6000");
    g_assert_cmpstr(made, ==, "");
    for (int i = 0; i < 3; i++) {
        g_free(share[i].host_path);
    }
}

static void test_hostile_requests(void)
{
    static const int must_succeed[] = {
        FUSE_LOOKUP, FUSE_SETATTR, FUSE_READLINK, FUSE_SYMLINK, FUSE_MKNOD,
        FUSE_MKDIR, FUSE_UNLINK, FUSE_RMDIR, FUSE_RENAME, FUSE_LINK, FUSE_OPEN,
        FUSE_READ, FUSE_WRITE, FUSE_SETXATTR, FUSE_READDIRPLUS, FUSE_SETLKW,
        FUSE_CREATE, FUSE_FALLOCATE, FUSE_LSEEK, OPCODE_TMPFILE,
    };
    g_autofree char *made = g_dir_make_tmp("subprot-test-XXXXXX", NULL);
    g_autofree char *top = realpath(made, NULL);
    Attack a = { g_rand_new_with_seed(1), top, .request = g_byte_array_new() };

    for (int i = 0; i < ROUNDS; i++) {
        attack_once(&a);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(must_succeed); i++) {
        g_assert_cmpuint(a.succeeded[must_succeed[i]], >, 0);
    }
    g_free(run(top, "chmod -R u+rwx .; rm -r \"$PWD\""));
    g_byte_array_unref(a.request);
    g_rand_free(a.random);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/file-server/hostile-requests", test_hostile_requests);
    return g_test_run();
}
