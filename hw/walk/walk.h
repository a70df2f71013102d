/*
 * Walk the stacks that have no back chain: Go's, and Python's
 *
 * This folder is plain C, for it is built into both the machine and the guest's
 * init.  It reads a 64-bit little-endian process, whose memory is untrusted and
 * may change meanwhile.  Each loop has a fixed bound, and a read that fails
 * just ends the walk.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_WALK_H
#define SUBPROT_WALK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The machine cuts a report's stacks here, and the runner then says so. */
#define AUDIT_FRAMES 16
#define AUDIT_SCRIPT_FRAMES 8

typedef struct Memory {
    bool (*read)(void *opaque, uint64_t address, void *buffer, size_t length);
    void *opaque;
} Memory;

static inline uint64_t little_endian(const uint8_t *bytes, size_t size)
{
    uint64_t value = 0;

    while (size--) {
        value = value << 8 | bytes[size];
    }
    return value;
}

/* The number of @size bytes at @address, or 0 if it cannot be read */
static inline uint64_t memory_number(const Memory *memory, uint64_t address,
                                     size_t size)
{
    uint8_t bytes[sizeof(uint64_t)];

    return memory->read(memory->opaque, address, bytes, size) ?
           little_endian(bytes, size) : 0;
}

static inline uint64_t memory_word(const Memory *memory, uint64_t address)
{
    return memory_number(memory, address, sizeof(uint64_t));
}

/* exports.c */

/* What a loaded ELF file exports */
typedef struct Exports {
    uint64_t bias, symbols, strings, hash;
} Exports;

/* @base is a mapping of the file, less its offset.  False if it has none. */
bool exports_open(const Memory *memory, uint64_t base, Exports *exports);

/* The address of the symbol, or 0 */
uint64_t exports_find(const Memory *memory, const Exports *exports,
                      const char *name);

/* go.c */

/*
 * If the thread is running Go code, store up to @max return addresses, of which
 * the first is @link, and return how many.  Otherwise return 0.
 */
size_t go_callers(const Memory *memory, const uint64_t *gpr, uint64_t pc,
                  uint64_t link, uint64_t *callers, size_t max);

/* python.c */

typedef struct Python {
    uint64_t runtime;           /* 0 if the process has no Python */
    uint64_t code_type;
    unsigned minor;             /* 0 if the layout of its frames is unknown */
} Python;

typedef struct ScriptFrame {
    char file[512], function[124];
    uint32_t line;
} ScriptFrame;

/* Whether the file at @base, as for exports_open(), is Python's interpreter */
bool python_find(const Memory *memory, uint64_t base, Python *python);

/*
 * Store up to @max of the thread's frames, innermost first, and return how
 * many.  For an unknown version that is one frame with no file, which says so.
 */
size_t python_frames(const Memory *memory, const Python *python,
                     const uint64_t *gpr, ScriptFrame *frames, size_t max);

#endif
