/*
 * What the guest kernel has complained of while a program ran
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

#define MAX_WARNING_LINES 100
#define MAX_TEXT (64 << 10)

/* By bit, as in Linux's Documentation/admin-guide/tainted-kernels.rst */
static const char *const taints[] = {
    "P (proprietary module)", "F (forced module)", "S (system out of spec)",
    "R (forced unload)", "M (machine check)", "B (bad page)",
    "U (asked for by a program)", "D (oops)", "A (ACPI table)", "W (warning)",
    "C (staging driver)", "I (firmware workaround)", "O (out-of-tree module)",
    "E (unsigned module)", "L (soft lockup)", "K (live patch)", "X (auxiliary)",
    "T (randstruct)", "N (in-kernel test)",
};

#define TAINT_WARNING (1 << 9)

void kernel_log_begin(KernelLog *log)
{
    *log = (KernelLog) { g_string_new(NULL), g_string_new(NULL) };
}

static bool begins_warning(const char *line)
{
    return g_regex_match_simple(
        "^(WARNING: |BUG: |UBSAN: |watchdog: BUG: |rcu: INFO: |"
        "INFO: task .* blocked for)", line, G_REGEX_RAW, 0);
}

void kernel_log_add(KernelLog *log, const char *bytes, size_t length)
{
    g_autofree char *line = printable(bytes, length, false);
    const char *killed = strstr(line, "ut of memory: Killed process ");

    if (killed && log->out_of_memory->len < MAX_TEXT) {
        const char *victim = strchr(killed, 'K') + strlen("Killed ");
        const char *end = strstr(victim, " total-vm");

        g_string_append_printf(log->out_of_memory, "%s%.*s",
                               log->out_of_memory->len ? ", " : "",
                               end ? (int)(end - victim) : -1, victim);
    }
    if (begins_warning(line)) {
        log->lines_left = MAX_WARNING_LINES;
    }
    if (log->lines_left && log->warnings->len < MAX_TEXT) {
        g_autoptr(GString) lines = g_string_new(line);

        /* That is how /dev/kmsg has a newline within a record. */
        g_string_replace(lines, "\\x0a", "\n    ", 0);
        g_string_append_printf(log->warnings, "\n    %s", lines->str);
        log->lines_left = strstr(line, "---[ end") ? 0 : log->lines_left - 1;
    }
}

char *kernel_log_end(KernelLog *log, uint32_t taint)
{
    g_autoptr(GString) warnings = g_steal_pointer(&log->warnings);
    GString *text = g_string_new(warnings->len ? "the kernel warned" : "");
    uint32_t fresh = taint & ~log->taint;

    for (unsigned bit = 0; bit < 32; bit++) {
        g_autofree char *number = g_strdup_printf("bit %u", bit);

        if (fresh & 1u << bit) {
            g_string_append(text, fresh & ((1u << bit) - 1) ? ", " :
                                  warnings->len ? ", and is now tainted " :
                                                  "the kernel is now tainted ");
            g_string_append(text, bit < G_N_ELEMENTS(taints) ? taints[bit] :
                                                               number);
        }
    }
    if (warnings->len) {
        g_string_append_printf(text, ":%s", warnings->str);
    }
    g_string_free(g_steal_pointer(&log->out_of_memory), true);
    return g_string_free(text, !text->len);
}

void kernel_log_check_boot(uint32_t taint)
{
    if (taint & TAINT_WARNING) {
        note("the kernel warned while it booted; --verbose shows that");
    }
}
