/*
 * The stack records of a crash or a timeout
 *
 * Each file that the records name is $SUBPROT_FUZZ_PROGRAM.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "debug/debug.h"
#include "fuzz.h"

static Input input;

int guest_fetch(Guest *guest, const char *path, GString *bytes, size_t limit)
{
    g_string_append_len(bytes, (const char *)input.data, input.size);
    return 0;
}

char *guest_host_path(Guest *guest, const char *path)
{
    return g_strdup(g_getenv("SUBPROT_FUZZ_PROGRAM"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GString) text = g_string_new(NULL);

    input = (Input) { data, size };
    g_assert_true(backtrace_append(NULL, GUEST_STACKS, true, text, NULL));
    assert_printable(text->str);
    return 0;
}
