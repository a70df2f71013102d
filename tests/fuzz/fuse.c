/*
 * FUSE requests to a read-only, a private and a written-through share
 *
 * The input has, for each request, a byte of flags and a part.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files/files.h"
#include "fuzz.h"

#define LIMIT (1 << 20)

static void send_request(Store *store, uint8_t flags, Input bytes)
{
    static uint64_t out[sizeof(((Mailbox *)NULL)->data) / sizeof(uint64_t)];
    Request r = { store, flags & 1, .out = (char *)out, .out_size = sizeof(out),
                  .is_flushed = flags & 2 };
    g_autofree char *in = g_malloc0(bytes.size + TRAILING_ZEROS);

    request_handle(&r, memcpy(in, bytes.data, bytes.size), bytes.size);
    g_assert_null(memmem(out, r.out_length, SECRET, strlen(SECRET)));
    g_assert_cmpint(store->data.room, >=, 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) shares = g_ptr_array_new();
    Input input = { data, size };
    const char *top;
    Share share[3];
    Store store;

    /* The guest could store these bytes, and rightly read them back. */
    if (memmem(data, size, SECRET, strlen(SECRET) / 2)) {
        return -1;
    }
    top = host_tree_make();
    for (int i = 0; i < 3; i++) {
        share[i] = (Share) { "/", g_strdup_printf("%s/%d", top, i), i };
        g_ptr_array_add(shares, &share[i]);
        g_ptr_array_add(paths, share[i].host_path);
    }
    store_init(&store, &(ServerConfig) { shares, .limit = LIMIT });
    while (input.size) {
        uint8_t flags = input_byte(&input);

        send_request(&store, flags, input_part(&input));
    }
    changes_list(store.roots->pdata[SHARE_PRIVATE], true, paths);
    g_ptr_array_unref(losses_take(&store, true));
    store_clear(&store);
    host_tree_check();
    return 0;
}
