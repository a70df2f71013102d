/*
 * The shares that the file server has for the clients
 *
 * Jobs that want the same directory get the same share, so that its sockets,
 * FIFOs and mappings work between them.  Only private changes are a job's own.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "internal.h"

/* The list of changes must fit in a packet. */
#define MAX_CHANGE_BYTES (100 << 10)
#define MAX_NAMED_CHANGES 8

typedef struct Loan {
    Share *share;
    uint32_t number;
    GPtrArray *borrowers;
    bool is_inits;          /* mounted for all jobs, and never dropped */
    struct stat directory;
} Loan;

static Loan *add_loan(Loans *loans, Share *share, uint32_t number)
{
    Loan *loan = g_new(Loan, 1);

    *loan = (Loan) { share, number, g_ptr_array_new() };
    stat(share->host_path, &loan->directory);
    g_ptr_array_add(loans->all, loan);
    return loan;
}

/* Warn of what is new in the system's shares, if @warnings is not NULL. */
static void note_system_changes(Loans *loans, GString *warnings)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    const View *view = loans->guest->link.view;
    unsigned count = 0;

    for (unsigned i = 0; view->root->disk && i < view->shares->len; i++) {
        server_list_changes(loans->guest->server, i, true, paths);
    }
    for (size_t i = 0; i < paths->len; i++) {
        const char *path = paths->pdata[i];

        if (g_hash_table_add(loans->told, g_strdup(path)) && warnings &&
            !path_is_within(path, GUEST_LOCALES) &&
            count++ < MAX_NAMED_CHANGES) {
            g_autofree char *name = printable(path, -1, false);

            g_string_append_printf(warnings, GUEST_WARNING "the change to "
                                   "%.200s lasts only until the guest stops, "
                                   "for that is in the sysroot\n", name);
        }
    }
}

void loans_init(Loans *loans, Guest *guest)
{
    const GPtrArray *shares = guest->link.view->shares;

    *loans = (Loans) { guest, g_ptr_array_new_with_free_func(g_free),
                       string_set_new(), string_set_new() };
    for (unsigned i = 0; i < shares->len; i++) {
        add_loan(loans, shares->pdata[i], i)->is_inits = true;
    }
    note_system_changes(loans, NULL);
}

static Loan *find_loan(const Loans *loans, const Share *wanted)
{
    struct stat now = { 0 };

    stat(wanted->host_path, &now);
    for (size_t i = 0; i < loans->all->len; i++) {
        Loan *loan = loans->all->pdata[i];
        const Share *share = loan->share;

        if (!strcmp(share->guest_path, wanted->guest_path) &&
            share->mode == wanted->mode && !share->is_system &&
            share->uid == wanted->uid && share->gid == wanted->gid &&
            (share->mode != SHARE_PRIVATE || loan->is_inits) &&
            loan->directory.st_dev == now.st_dev &&
            loan->directory.st_ino == now.st_ino) {
            return loan;
        }
    }
    return NULL;
}

/* Any of a share's borrowers may have made the write, so all hear of it. */
static void deal_loss(const Loans *loans, const Loss *loss)
{
    for (size_t i = 0; i < loans->all->len; i++) {
        const Loan *loan = loans->all->pdata[i];

        for (size_t j = 0; j < loan->borrowers->len; j++) {
            const Borrower *borrower = loan->borrowers->pdata[j];

            if (loan->share == loss->share &&
                borrower->losses->len < MAX_LOSSES) {
                g_ptr_array_add(borrower->losses,
                                g_memdup2(loss, sizeof(*loss) +
                                                strlen(loss->path) + 1));
            }
        }
    }
}

static void deal_losses(Loans *loans)
{
    g_autoptr(GPtrArray) losses = server_take_losses(loans->guest->server,
                                                     false);

    for (size_t i = 0; i < losses->len; i++) {
        const Loss *loss = losses->pdata[i];

        deal_loss(loans, loss);
        if (loss->kind == LOSS_SILENT &&
            g_hash_table_size(loans->untold) < MAX_LOSSES) {
            g_hash_table_add(loans->untold, g_strdup(loss->path));
        }
    }
}

static void add_borrower(Loan *loan, Borrower *borrower)
{
    if (!g_ptr_array_find(loan->borrowers, borrower, NULL)) {
        g_ptr_array_add(loan->borrowers, borrower);
    }
}

/* Every job can write to init's shares, whether or not it asks for them. */
void loans_admit(Loans *loans, Borrower *borrower)
{
    *borrower = (Borrower) { g_ptr_array_new_with_free_func(g_free) };
    deal_losses(loans);
    for (size_t i = 0; i < loans->all->len; i++) {
        if (((Loan *)loans->all->pdata[i])->is_inits) {
            add_borrower(loans->all->pdata[i], borrower);
        }
    }
}

GVariant *loans_take(Loans *loans, GVariant *request, Borrower *borrower)
{
    g_autoptr(GArray) numbers = g_array_new(false, false, sizeof(uint32_t));
    g_autoptr(GPtrArray) shares = g_ptr_array_new();
    bool needs_mounts = false;

    deal_losses(loans);
    shares_unpack(request, shares);
    for (size_t i = 0; i < shares->len; i++) {
        Share *share = shares->pdata[i];
        Loan *loan = find_loan(loans, share);

        if (loan) {
            share_free(share);
        } else {
            loan = add_loan(loans, share,
                            server_add_share(loans->guest->server, share));
        }
        needs_mounts |= !loan->is_inits;
        add_borrower(loan, borrower);
        g_array_append_val(numbers, loan->number);
    }
    return g_variant_new_fixed_array(G_VARIANT_TYPE_UINT32, numbers->data,
                                     needs_mounts ? numbers->len : 0,
                                     sizeof(uint32_t));
}

GVariant *loans_settle(Loans *loans, Borrower *borrower)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    GVariantBuilder lost, changed;

    deal_losses(loans);
    g_variant_builder_init(&lost, G_VARIANT_TYPE("a(uuiay)"));
    for (size_t i = 0; i < borrower->losses->len; i++) {
        const Loss *loss = borrower->losses->pdata[i];

        g_variant_builder_add(&lost, "(uui^ay)", loss->kind, loss->mode,
                              loss->error, loss->path);
        g_hash_table_remove(loans->untold, loss->path);
    }
    g_ptr_array_set_size(borrower->losses, 0);
    for (size_t i = 0; i < loans->all->len; i++) {
        const Loan *loan = loans->all->pdata[i];

        if (!loan->is_inits &&
            g_ptr_array_find(loan->borrowers, borrower, NULL)) {
            server_list_changes(loans->guest->server, loan->number, true,
                                paths);
        }
    }
    note_system_changes(loans, loans->guest->warnings);
    g_variant_builder_init(&changed, G_VARIANT_TYPE_BYTESTRING_ARRAY);
    for (size_t i = 0, bytes = 0; i < paths->len && bytes < MAX_CHANGE_BYTES;
         bytes += strlen(paths->pdata[i++]) + sizeof(uint64_t)) {
        g_variant_builder_add(&changed, "^ay", paths->pdata[i]);
    }
    return g_variant_new("(a(uuiay)aay)", &lost, &changed);
}

/* A file can outlast its job: a loop device may have it, or another process. */
void loans_return(Loans *loans, Borrower *borrower)
{
    Server *server = loans->guest->server;

    deal_losses(loans);
    for (size_t i = loans->all->len; i--;) {
        Loan *loan = loans->all->pdata[i];

        g_ptr_array_remove_fast(loan->borrowers, borrower);
        if (!loan->borrowers->len && !loan->is_inits &&
            !server_has_open_files(server, loan->number)) {
            server_drop_share(server, loan->number);
            share_free(loan->share);
            g_ptr_array_unref(loan->borrowers);
            g_ptr_array_remove_index_fast(loans->all, i);
        }
    }
    g_ptr_array_unref(borrower->losses);
}

void loans_report(Loans *loans, Outcome *outcome)
{
    GHashTableIter iter;
    gpointer path;

    deal_losses(loans);
    g_hash_table_iter_init(&iter, loans->untold);
    while (g_hash_table_iter_next(&iter, &path, NULL)) {
        g_autofree char *name = printable(path, -1, false);

        outcome_add(outcome, VERDICT_LOST, "a write to %s was lost after its "
                    "command had ended", name);
    }
}
