/*
 * Keep a usable guest ready for the next test
 *
 * Tests share a guest for speed, and the lines of a list can build on each
 * other.  So what a test adds to the guest stays.  If it removes something, the
 * next test gets a fresh guest.  Except in a list, the same goes for changing a
 * setting, or a file that is shared from the host.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"
#include "session/session.h"
#include "writes/writes.h"

#define MAX_FACTS_SIZE (16 << 20)

/* The guest's facts (see init's state.c), each ending in a NUL; or NULL */
static GString *ask_facts(Guest *guest, const Test *test)
{
    g_autoptr(GString) facts = g_string_new(NULL);

    return guest_ask(guest, MSG_STATE, test->origin != IN_LIST, "", facts,
                     MAX_FACTS_SIZE) ? NULL : g_steal_pointer(&facts);
}

/* A set of the strings in @facts.  Its keys point into @facts. */
static GHashTable *set_of(const GString *facts)
{
    GHashTable *set = g_hash_table_new(g_str_hash, g_str_equal);

    for (size_t at = 0; at < facts->len; at += strlen(facts->str + at) + 1) {
        g_hash_table_add(set, facts->str + at);
    }
    return set;
}

/*
 * Whether @fact describes a mount that could disturb the next test.  In a list,
 * only a mount that hides the host's files counts.
 */
static bool hides_files(const Bench *bench, const char *fact)
{
    g_autofree char *path = NULL, *host = NULL;
    g_autoptr(GDir) dir = NULL;

    if (!g_str_has_prefix(fact, MOUNT_FACT "/")) {
        return false;
    }
    if (bench->last->origin != IN_LIST) {
        return true;
    }
    fact += strlen(MOUNT_FACT);
    path = g_strndup(fact, strcspn(fact, "\t"));
    host = strstr(path, "/..") ? NULL :
           view_host_path(bench->guest->link.view, path);
    dir = host ? g_dir_open(host, 0, NULL) : NULL;
    return host && (!dir || g_dir_read_name(dir));
}

/*
 * The first of @facts that @others lacks; with a @bench, the first such fact
 * for which hides_files() holds
 */
static char *first_other(const GString *facts, const GString *others,
                         const Bench *bench)
{
    g_autoptr(GHashTable) set = set_of(others);

    for (size_t at = 0; at < facts->len; at += strlen(facts->str + at) + 1) {
        const char *fact = facts->str + at;

        if (!g_hash_table_contains(set, fact) &&
            (!bench || hides_files(bench, fact))) {
            return printable(fact, strcspn(fact, "\t"), false);
        }
    }
    return NULL;
}

/* What the last test has done that could fail the next; or NULL */
static char *find_damage(const Bench *bench)
{
    g_autoptr(GString) facts = ask_facts(bench->guest, bench->last);
    char *damage;

    if (!facts || !bench->facts || !audit_reset(bench->audit, bench->guest)) {
        return g_strdup("left the guest unable to answer");
    }
    damage = first_other(bench->facts, facts, NULL) ?:
             first_other(facts, bench->facts, bench);
    if (damage) {
        return damage;
    }
    return bench->last->origin != IN_LIST &&
           server_count_overwrites(bench->guest->server) != bench->overwrites ?
           g_strdup("changed a file that the host shows") : NULL;
}

void bench_stop(Bench *bench, bool lists_discarded)
{
    if (bench->guest && lists_discarded) {
        writes_report_discarded(bench->guest);
    }
    g_clear_pointer(&bench->guest, guest_free);
    if (bench->facts) {
        g_string_free(g_steal_pointer(&bench->facts), true);
    }
    bench->last = NULL;
}

/* A guest that does not boot is no error: it leaves bench->boot_error set. */
static bool start(Bench *bench, const Test *test, GError **error)
{
    g_autoptr(GError) cause = NULL;

    if (bench->guest || bench->boot_error) {
        return true;
    }
    bench->guest = guest_start(bench->machine, bench->root, &cause);
    if (bench->guest) {
        bench->facts = ask_facts(bench->guest, test);
        bench->overwrites = server_count_overwrites(bench->guest->server);
    } else if (g_error_matches(cause, RUN_ERROR, RUN_ERROR_NO_BOOT)) {
        bench->boot_error = g_strdup(cause->message);
        return true;
    }
    return take_error(error, &cause);
}

static void replace_if_damaged(Bench *bench, const Test *next)
{
    g_autofree char *damage = NULL;

    if (bench->guest->ended ||
        (bench->last->origin == IN_LIST) != (next->origin == IN_LIST)) {
        bench_stop(bench, true);
        return;
    }
    damage = find_damage(bench);
    if (damage) {
        note("%s has %s, so the next test gets a fresh guest",
             bench->last->name, damage);
        bench_stop(bench, true);
    }
}

bool bench_run(Bench *bench, const Test *test, const Job *job, Outcome *outcome,
               GError **error)
{
    if (bench->last) {
        replace_if_damaged(bench, test);
    }
    if (!start(bench, test, error)) {
        return false;
    }
    if (!bench->guest) {
        *outcome = (Outcome) { VERDICT_NOT_STARTED,
                               .message = g_strdup(bench->boot_error) };
        return true;
    }
    if (!session_run(bench->guest, job, outcome, error)) {
        return false;
    }

    /* The test has not run, so it is safe to try it again in a fresh guest. */
    if (outcome->verdict == VERDICT_NOT_STARTED && bench->last) {
        Bench fresh = { bench->machine, bench->root, bench->audit };
        g_auto(Outcome) retried = { 0 };

        if (!bench_run(&fresh, test, job, &retried, error)) {
            bench_stop(&fresh, false);
            return false;
        }
        if (retried.verdict != VERDICT_NOT_STARTED) {
            outcome_clear(outcome);
            *outcome = retried;
            retried = (Outcome) { 0 };
            bench_stop(bench, true);
            *bench = fresh;
            return true;
        }
        bench_stop(&fresh, true);
    }
    bench->last = test;
    return audit_collect(bench->audit, bench->guest, outcome, job->capture,
                         error);
}
