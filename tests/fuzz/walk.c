/*
 * The memory of a process that may be Go or Python
 *
 * The input is the registers, and then all memory, repeated without end.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "fuzz.h"
#include "walk/walk.h"

#define MAX_READS 1000000

static Input input;
static unsigned reads;

static bool read_input(void *opaque, uint64_t address, void *buffer,
                       size_t length)
{
    g_assert_cmpuint(++reads, <, MAX_READS);
    for (size_t i = 0; i < length; i++) {
        ((uint8_t *)buffer)[i] = input.data[(address + i) % input.size];
    }
    return address >> 63 == 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const Memory memory = { read_input };
    uint64_t gpr[32], callers[4];
    ScriptFrame frames[4];
    Python python;
    size_t count;

    if (size < sizeof(gpr)) {
        return 0;
    }
    input = (Input) { data, size };
    reads = 0;
    memcpy(gpr, data, sizeof(gpr));
    go_callers(&memory, gpr, gpr[2], gpr[3], callers, G_N_ELEMENTS(callers));
    if (!python_find(&memory, gpr[4], &python)) {
        python = (Python) { gpr[5], gpr[6], 11 + gpr[7] % 4 };
    }
    count = python_frames(&memory, &python, gpr, frames, G_N_ELEMENTS(frames));
    for (size_t i = 0; i < count; i++) {
        g_assert_nonnull(memchr(frames[i].file, 0, sizeof(frames[i].file)));
    }
    return 0;
}
