/*
 * Say why a guest has ended, or has stopped answering
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

#define LAST_WORDS_SIZE (6 << 10)
#define LAST_LINES 20
#define MONITOR_PATIENCE_SECONDS 10
#define RESET_SECONDS 3

static char *last_words_of_lane(const Guest *guest)
{
    const char *words = g_strrstr(guest->log->str, DAEMON_LAST_WORDS);

    return g_strdup(
        words ? words + strlen(DAEMON_LAST_WORDS) :
        guest_has_lost_agent(guest) ?
        "the process that served this command in the guest has been killed" :
        guest->ended ? "the process that kept the guest has been killed" :
                       "the guest does not answer");
}

/* Where the console's account of a crash begins, or NULL */
static const char *find_crash(const char *text)
{
    static const char *const signs[] = {
        "subprot-init:", " BUG:", "\nBUG:", "Unable to handle", "kernel BUG",
        "Oops", "sysrq: Trigger", KERNEL_PANIC,

        /* QEMU says this at a panic, even if the kernel's console is silent. */
        "OS terminated",
    };
    const char *first = NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(signs); i++) {
        const char *found = strstr(text, signs[i]);

        first = found && (!first || found < first) ? found : first;
    }
    return first ? first + g_ascii_isspace(*first) : NULL;
}

static const char *last_lines(const char *text)
{
    const char *start = text + strlen(text);
    const char *lowest = start - MIN(strlen(text), LAST_WORDS_SIZE);

    for (int lines = 0; start > lowest; start--) {
        if (start[-1] == '\n' && ++lines == LAST_LINES) {
            break;
        }
    }
    return start;
}

static void append_printable(GString *words, const char *heading,
                             const char *text)
{
    g_autofree char *shown = printable(text, -1, true);

    g_string_append_printf(words, "%s%s", *g_strchomp(shown) ? heading : "",
                           shown);
}

/* In the boot, blame an illegal instruction on any CPU but the newest. */
static bool blame_cpu(const Guest *guest, GString *words, bool is_illegal)
{
    const char *log = guest->log->str, *who =
        strstr(log, "Attempted to kill init! exitcode=0x00000004") ?
        "the runner's init" :
        is_illegal || strstr(log, "Exception in kernel mode, sig: 4") ?
        "the kernel" : NULL;

    if (who && !guest->has_booted &&
        !g_regex_match_simple("^power1[01]", guest->machine->cpu,
                              G_REGEX_CASELESS, 0)) {
        g_string_printf(words, "%s cannot run on --cpu %s, which lacks one of "
                        "its instructions; try --cpu power10", who,
                        guest->machine->cpu);
    }
    return words->len;
}

/* A kernel that lacks an option, and so cannot run our init, has not failed. */
static void note_failure(const Guest *guest, GString *words, const char *what)
{
    g_string_append(words, what);
    if (guest->machine->watch &&
        !g_regex_match_simple("subprot-init:|syncing: (VFS: Unable to mount "
                              "root|No working init)", guest->log->str,
                              G_REGEX_RAW, 0)) {
        guest->machine->watch->has_failed = true;
    }
}

static void describe_end(Guest *guest, GString *words)
{
    const char *crash = find_crash(guest->log->str);

    if (blame_cpu(guest, words, false)) {
        /* That is the cause. */
    } else if (!crash) {
        g_autofree char *cause = guest_describe_end(guest);

        g_string_append(words, cause);
    } else {
        note_failure(guest, words, "the guest kernel crashed");
    }
    append_printable(words, ":\n", crash ?: last_lines(guest->log->str));
}

/* A system reset has the kernel print a backtrace, with modules' symbols. */
static void ask_kernel(Guest *guest, GString *words)
{
    gint64 deadline = deadline_in(RESET_SECONDS);
    g_autoptr(GString) trace = g_string_new(NULL);
    g_auto(GStrv) lines = NULL;

    g_string_truncate(guest->log, 0);
    monitor_execute(guest, "cont", "", NULL);
    monitor_execute(guest, "inject-nmi", "", NULL);
    while (!guest->ended && milliseconds_until(deadline)) {
        guest_wait(guest, deadline, NULL, 0);
    }
    lines = g_strsplit(guest->log->str, "\n", -1);
    for (char **line = lines; *line && !strstr(*line, "---[ end"); line++) {
        if (strstr(*line, "+0x")) {
            g_string_append_printf(trace, "\n%s", *line);
        }
    }
    append_printable(words, "\n  The kernel's own backtrace:", trace->str);
}

static void describe_hang(Guest *guest, GString *words)
{
    g_autoptr(GString) stacks = g_string_new(NULL);
    Hang hang = { stacks };

    guest->monitor_seconds = MONITOR_PATIENCE_SECONDS;
    if (!hang_describe(guest, &hang)) {
        g_string_append(words, "the guest does not answer, and nor does QEMU");
    } else if (blame_cpu(guest, words, hang.is_illegal)) {
        /* That is the cause. */
    } else if (strstr(guest->log->str, KERNEL_PANIC)) {
        note_failure(guest, words, "the guest kernel crashed");
    } else {
        note_failure(guest, words, "the guest does not answer");
        if (!guest->has_booted) {
            g_string_append_printf(words, " after %g s",
                                   guest->machine->boot_seconds);
        }
    }
    append_printable(words, "", stacks->str);
    guest_drain_console(guest);
    append_printable(words, "\n  The console's last lines:\n",
                     find_crash(guest->log->str) ?:
                     last_lines(guest->log->str));
    if (hang.lacks_symbols && !hang.is_illegal) {
        ask_kernel(guest, words);
    }
    guest->may_go_back = false;
}

char *guest_last_words(Guest *guest)
{
    GString *words;

    if (guest->disk_error) {
        return g_strdup_printf("cannot use %s: %s; the guest is stopped, and "
                               "has all that earlier commands wrote",
                               guest->machine->disk, guest->disk_error);
    }
    if (guest->lane_state) {
        return last_words_of_lane(guest);
    }
    words = g_string_new(NULL);
    guest_drain_console(guest);
    (guest->ended ? describe_end : describe_hang)(guest, words);
    return g_string_free(words, false);
}
