/*
 * Account for all that a run has written
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>
#include <unistd.h>

#include "internal.h"

#define MAX_NAMED 100

static const char unshared[] = "it is neither shared nor named by an argument";

struct Writes {
    Guest *guest;
    const Root *root;
    GPtrArray *destinations;
    Scratch scratch;
    GHashTable *before;             /* an inventory */
    GHashTable *private_before;     /* what private shares had changed then */
    int error;                      /* -errno, if an inventory is incomplete */

    /* The losses to report */
    GHashTable *named;
    GString *lines;
    Rescue rescue;
    bool has_unshared;
};

/* A lane has no copies, and its daemon accounts for the guest's own files. */
static bool has_own_files(const Guest *guest)
{
    return !guest->lane_state;
}

static void destination_free(gpointer data)
{
    Destination *destination = data;

    g_free(destination->guest_path);
    g_free(destination->host_path);
    g_free(destination);
}

static void add_destination(Writes *w, const Output *output,
                            bool lists_discarded)
{
    const View *view = w->guest->link.view;
    g_autofree char *plain = g_canonicalize_filename(output->path, "/");
    g_autofree char *resolved = view_resolve(view, output->path);
    const Share *share = view_share(view, resolved);
    bool is_kept = plan_keeps(w->root, plain) && !output->refusal;

    if ((output->refusal ? w->root->write_through :
                           output->place && (is_kept || lists_discarded)) &&
        (!share || share->is_system)) {
        Destination *destination = g_new(Destination, 1);

        *destination = (Destination) {
            g_steal_pointer(&resolved), g_strdup(output->place), is_kept,
            output->refusal
        };
        g_ptr_array_add(w->destinations, destination);
    }
}

static void find_destinations(Writes *w, const Job *job)
{
    const GPtrArray *wishes = w->root->wishes;
    bool lists_discarded = !job->capture && isatty(STDERR_FILENO);

    for (size_t i = 0; i < job->bundle->outputs->len; i++) {
        add_destination(w, job->bundle->outputs->pdata[i], lists_discarded);
    }

    /* Without FUSE, the guest has copies of the written-through directories. */
    for (size_t i = 0; w->root->write_through &&
                       !w->guest->link.view->has_fuse && i < wishes->len; i++) {
        const Wish *wish = wishes->pdata[i];

        if (wish->share.mode == SHARE_WRITE_THROUGH) {
            add_destination(w, &(Output) {
                wish->alias ?: wish->share.guest_path, wish->share.host_path
            }, false);
        }
    }
}

/*
 * The destination that holds @path.  Prefer one without a refusal: one argument
 * may name the target of a link that another names.
 */
static const Destination *destination_of(const Writes *w, const char *path)
{
    const Destination *found = NULL;

    for (size_t i = 0; i < w->destinations->len; i++) {
        const Destination *destination = w->destinations->pdata[i];

        if (path_is_within(path, destination->guest_path) &&
            (!found || found->refusal)) {
            found = destination;
        }
    }
    return found;
}

/* Whether a write to @path must be kept or reported, if no argument names it */
static bool is_watched(const Writes *w, const char *path)
{
    return w->root->write_through && !is_scratch(&w->scratch, path);
}

/*
 * Whether init has added @path to a root, as for /proc or the kernel's modules.
 * The root's /lib may be a link into /usr.
 */
static bool is_covered(const View *view, const char *path)
{
    const char *unmerged = g_str_has_prefix(path, "/usr/") ?
                           path + strlen("/usr") : path;

    for (size_t i = 0; i < view->shares->len; i++) {
        const Share *share = view->shares->pdata[i];

        if (share->is_system && (!strcmp(path, share->guest_path) ||
                                 !strcmp(unmerged, share->guest_path))) {
            return true;
        }
    }
    return view_find(view, path) < 0;
}

/* The set of the watched paths that the guest has changed in private shares */
static GHashTable *private_changes(const Writes *w)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    const View *view = w->guest->link.view;
    GHashTable *changes = string_set_new();

    for (unsigned i = 0; w->root->write_through && view->has_fuse &&
                         i < view->shares->len; i++) {
        server_list_changes(w->guest->server, i, false, paths);
    }
    for (size_t i = 0; i < paths->len; i++) {
        if (is_watched(w, paths->pdata[i]) &&
            !is_covered(view, paths->pdata[i])) {
            g_hash_table_add(changes, g_strdup(paths->pdata[i]));
        }
    }
    return changes;
}

static void add_root(Writes *w, GHashTable *inventory, const char *root)
{
    const Share *share = view_share(w->guest->link.view, root);

    if (!share || share->is_system || share->mode == SHARE_PRIVATE) {
        int error = inventory_add(inventory, w->guest, root);

        w->error = w->error ?: error;
    }
}

static void add_roots(Writes *w, GHashTable *inventory, GHashTable *roots)
{
    GHashTableIter iter;
    gpointer root;

    g_hash_table_iter_init(&iter, roots);
    while (g_hash_table_iter_next(&iter, &root, NULL)) {
        /* With a root, the file server knows all that is in the home. */
        if (roots != w->scratch.exceptions ||
            view_find(w->guest->link.view, root) < 0) {
            add_root(w, inventory, root);
        }
    }
}

static GHashTable *take_inventory(Writes *w, GHashTable *private)
{
    GHashTable *inventory = string_map_new();

    if (w->root->write_through) {
        if (!w->root->path) {
            add_root(w, inventory, "/");
        }
        add_roots(w, inventory, w->scratch.exceptions);
        add_roots(w, inventory, private);
    }
    for (size_t i = 0; i < w->destinations->len; i++) {
        add_root(w, inventory,
                 ((Destination *)w->destinations->pdata[i])->guest_path);
    }
    return inventory;
}

Writes *writes_begin(Guest *guest, const Job *job)
{
    Writes *w = g_new(Writes, 1);

    *w = (Writes) { guest, guest->root,
                    g_ptr_array_new_with_free_func(destination_free),
                    .named = string_set_new(), .lines = g_string_new(NULL) };
    if (!has_own_files(guest)) {
        return w;
    }
    find_destinations(w, job);
    w->scratch = scratch_find(guest->link.view, w->destinations);
    if (w->root->write_through) {
        guest_catch_up(guest);
    }
    w->private_before = private_changes(w);
    w->before = take_inventory(w, w->private_before);
    guest->channel->journal.paths[0] = '\0';
    return w;
}

static void writes_free(Writes *w)
{
    g_ptr_array_unref(w->destinations);
    g_clear_pointer(&w->scratch.exceptions, g_hash_table_unref);
    g_clear_pointer(&w->before, g_hash_table_unref);
    g_clear_pointer(&w->private_before, g_hash_table_unref);
    g_hash_table_unref(w->named);
    g_string_free(w->lines, true);
    g_free(w->rescue.directory);
    g_free(w);
}

static void name_loss(Writes *w, const char *path, const char *why)
{
    g_autofree char *name = printable(path, -1, false);

    w->has_unshared |= why == unshared;
    if (g_hash_table_add(w->named, g_strdup(path)) &&
        g_hash_table_size(w->named) <= MAX_NAMED) {
        g_string_append_printf(w->lines, "\n    %s: %s", name, why);
    }
}

static char *host_path_of(const Destination *destination, const char *path)
{
    return g_strconcat(destination->host_path,
                       path + strlen(destination->guest_path), NULL);
}

static bool is_directory(const ListedFile *file)
{
    return file && S_ISDIR(file->mode);
}

/*
 * Whether a change below this directory follows it in the sorted list.  If so,
 * that change is reported in place of the directory.
 */
static bool has_changed_child(const GArray *changes, size_t index)
{
    const char *path = g_array_index(changes, Change, index).path;

    return index + 1 < changes->len &&
           path_is_within(g_array_index(changes, Change, index + 1).path, path);
}

/* Whether an agent has made this directory or link, to give its job a share */
static bool is_mount_point(const Writes *w, const Change *change)
{
    return w->root->is_shared && !change->before &&
           (is_directory(change->after) ?
            g_file_test(change->path, G_FILE_TEST_IS_DIR) :
            S_ISLNK(change->after->mode) &&
            g_file_test(change->path, G_FILE_TEST_EXISTS));
}

/*
 * First pass: keep or report a change.  Removals and directories' modes wait
 * for finish_change().
 */
static void settle_change(Writes *w, const GArray *changes, size_t index)
{
    const Change *change = &g_array_index(changes, Change, index);
    const Destination *destination = destination_of(w, change->path);
    g_autofree char *host_path = NULL;
    const char *why = NULL;

    if (!destination || destination->refusal) {
        why = !is_watched(w, change->path) || is_mount_point(w, change) ||
              has_changed_child(changes, index) ? NULL :
              destination ? destination->refusal : unshared;
    } else if (!destination->is_kept) {
        if (!strcmp(change->path, destination->guest_path)) {
            g_ptr_array_add(w->guest->discarded, g_strdup(change->path));
        }
    } else if (change->after) {
        host_path = host_path_of(destination, change->path);
        why = keep_change(w->guest, change, host_path);
    }
    if (why) {
        name_loss(w, change->path, why);
        rescue_add(&w->rescue, w->guest, change);
    }
}

/*
 * Second pass, children first.  Remove a file on the host only if @may_remove:
 * the guest may have moved it to a path whose write is lost.
 */
static void finish_change(Writes *w, const Change *change, bool may_remove)
{
    const Destination *destination = destination_of(w, change->path);
    g_autofree char *host_path = NULL;
    const char *why = NULL;

    if (!destination || !destination->is_kept ||
        g_hash_table_contains(w->named, change->path)) {
        return;
    }
    host_path = host_path_of(destination, change->path);
    if (is_directory(change->after)) {
        why = keep_directory(change, host_path);
    } else if (!change->after) {
        why = may_remove ? keep_change(w->guest, change, host_path) :
                           "it was not removed, since other writes are lost";
    }
    if (why) {
        name_loss(w, change->path, why);
    }
}

/* Report the paths in @private that are new, and are not in @listed. */
static void name_private_changes(Writes *w, GHashTable *private,
                                 GHashTable *listed, const char *why)
{
    GHashTableIter iter;
    gpointer path;

    g_hash_table_iter_init(&iter, private);
    while (g_hash_table_iter_next(&iter, &path, NULL)) {
        if (!g_hash_table_contains(w->private_before, path) &&
            !g_hash_table_contains(listed, path)) {
            name_loss(w, path, why);
        }
    }
}

/*
 * Report files that the guest has moved to a scratch place.  Removing them on
 * the host would lose the only copy.
 */
static void name_moves_to_scratch(Writes *w, const GArray *changes)
{
    g_autoptr(GHashTable) scratch = NULL;

    for (size_t i = 0; i < changes->len; i++) {
        const Change *change = &g_array_index(changes, Change, i);
        const Destination *destination = destination_of(w, change->path);
        const char *copy;

        if (change->after || !destination || !destination->is_kept) {
            continue;
        }
        scratch = scratch ?: scratch_take_inventory(&w->scratch, w->guest);
        copy = inventory_find_copy(scratch, change->before);
        if (copy && !destination_of(w, copy)) {
            name_loss(w, copy, "it was moved to this scratch place");
        }
    }
}

static void settle_own_files(Writes *w, GHashTable *private)
{
    g_autoptr(GHashTable) after = take_inventory(w, private);
    g_autoptr(GArray) changes = inventory_compare(w->before, after);
    bool may_remove;

    if (w->guest->ended) {
        return;
    }
    name_private_changes(w, private, after, unshared);
    for (size_t i = 0; i < changes->len; i++) {
        settle_change(w, changes, i);
    }
    name_moves_to_scratch(w, changes);
    may_remove = !w->error && !g_hash_table_size(w->named);
    for (size_t i = changes->len; i--;) {
        finish_change(w, &g_array_index(changes, Change, i), may_remove);
    }
}

static void name_after_crash(Writes *w, GHashTable *private)
{
    static const char lost[] = "the guest ended before it could be kept";
    const Journal *shared = &w->guest->channel->journal;
    g_autofree Journal *journal = g_memdup2(shared, sizeof(*shared));
    const char *end = journal->paths + sizeof(journal->paths) - 1;

    journal->paths[sizeof(journal->paths) - 1] = '\0';
    for (const char *path = journal->paths; path < end && *path;
         path += strlen(path) + 1) {
        const Destination *destination = destination_of(w, path);

        if (destination && !destination->refusal ? destination->is_kept :
                                                   is_watched(w, path)) {
            name_loss(w, path, lost);
        }
    }
    name_private_changes(w, private, w->named, lost);

    /*
     * Report all kept destinations too: the journal misses stores to mappings,
     * and is empty if the kernel lacks inotify.
     */
    for (size_t i = 0; i < w->destinations->len; i++) {
        const Destination *destination = w->destinations->pdata[i];

        if (destination->is_kept) {
            name_loss(w, destination->guest_path,
                      "any change to it ended with the guest");
        }
    }
}

/* The server does not see 9p's files, so the whole share is in doubt. */
static void name_9p_shares(Writes *w, int flush_error)
{
    const View *view = w->guest->link.view;

    for (size_t i = 0; !view->has_fuse && i < view->shares->len; i++) {
        const Share *share = view->shares->pdata[i];

        if (share->mode == SHARE_WRITE_THROUGH) {
            name_loss(w, share->guest_path, flush_error ?
                      g_strerror(flush_error) :
                      "stores to mappings in it may have ended with the guest");
        }
    }
}

/*
 * Report the writes that the file server has failed or missed.  If the program
 * got the error and then failed, only add a remark, and keep its exit status.
 */
static void settle_shares(Writes *w, int flush_error, Outcome *outcome)
{
    bool is_unflushed = w->guest->ended || flush_error, is_out_of_room = false;
    g_autoptr(GPtrArray) losses =
        w->guest->server ? server_take_losses(w->guest->server, is_unflushed) :
                           lane_take_losses(w->guest);

    if (!w->guest->server && (flush_error || !losses) &&
        outcome->verdict < VERDICT_LOST) {
        outcome_add(outcome, VERDICT_LOST, "cannot tell that all writes have "
                    "been kept: %s", flush_error ? g_strerror(flush_error) :
                                                   "the guest has ended");
    }
    for (size_t i = 0; losses && i < losses->len; i++) {
        const Loss *loss = losses->pdata[i];

        is_out_of_room |= loss->mode == SHARE_PRIVATE;
        if (loss->kind == LOSS_UNFLUSHED) {
            name_loss(w, loss->path, "it was open, and any stores to a mapping "
                      "of it may be lost");
        } else if (loss->kind == LOSS_SILENT ||
                   (w->root->write_through && loss->mode != SHARE_PRIVATE &&
                    !verdict_is_bad(outcome->verdict))) {
            name_loss(w, loss->path, g_strerror(loss->error));
        } else if (loss->mode != SHARE_PRIVATE && !i) {
            g_autofree char *name = printable(loss->path, -1, false);

            outcome_add(outcome, VERDICT_PASSED, "the host could not write %s: "
                        "%s", name, g_strerror(loss->error));
        }
    }
    if (is_unflushed) {
        name_9p_shares(w, flush_error);
    }
    if (is_out_of_room) {
        outcome_add(outcome, VERDICT_PASSED,
                    "there is no space left for writes that stay in the guest; "
                    "they have %" G_GINT64_FORMAT "M, and --memory gives them "
                    "more", w->guest->machine->memory_mib);
    }
}

static void report_losses(Writes *w, Outcome *outcome)
{
    unsigned count = g_hash_table_size(w->named);

    if (count > MAX_NAMED) {
        g_string_append_printf(w->lines, "\n    and %u more",
                               count - MAX_NAMED);
    }
    if (w->rescue.directory) {
        g_string_append_printf(w->lines, "\n  Copies of %s files are under %s",
                               w->rescue.is_incomplete ? "some of the" : "the",
                               w->rescue.directory);
    }
    if (w->has_unshared) {
        g_string_append(w->lines, "\n  --share-rw DIR keeps what is written in "
                        "a directory, and --scratch DIR discards it.");
    }
    if (count) {
        outcome->has_lost_writes = true;
        outcome_add(outcome, VERDICT_LOST, "these writes could not be kept:%s",
                    w->lines->str);
    }
}

void writes_settle(Writes *w, int flush_error, Outcome *outcome)
{
    g_autoptr(GHashTable) private =
        has_own_files(w->guest) ? private_changes(w) : NULL;
    bool is_wanted = w->root->write_through;

    for (size_t i = 0; i < w->destinations->len; i++) {
        is_wanted |= ((Destination *)w->destinations->pdata[i])->is_kept;
    }
    settle_shares(w, flush_error % MAX_ERRNO, outcome);
    if (private) {
        settle_own_files(w, private);
    }
    if (private && w->guest->ended) {
        name_after_crash(w, private);
    }
    report_losses(w, outcome);
    if (is_wanted && w->error && outcome->verdict < VERDICT_LOST) {
        outcome_add(outcome, VERDICT_LOST, "cannot tell all that was written "
                    "outside the live directories: %s", w->guest->ended ?
                    "the guest has ended" : g_strerror(-w->error));
    }
    writes_free(w);
}
