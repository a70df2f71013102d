/*
 * Walk the frames of CPython's interpreter
 *
 * The offsets are those of its headers, Include/internal/pycore_*.h.  A frame
 * counts only if its code has the type PyCode_Type, so a build with another
 * layout gives no frames, rather than wrong ones.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <string.h>

#include "walk.h"

#define FIRST_MINOR 11
#define MAX_THREAD_STATES 4096
#define MAX_SKIPPED_FRAMES 256
#define MAX_LINE_TABLE (256 << 10)

/* r13 points this far past the end of the thread's pthread_t. */
#define THREAD_REGISTER 13
#define TLS_OFFSET 0x7000
#define MAX_PTHREAD_SIZE 0x1000

/* Offsets that all these versions share */
enum {
    OBJECT_TYPE = 8, OBJECT_SIZE = 16, BYTES_DATA = 32, STRING_STATE = 32,
    THREAD_NEXT = 8, THREAD_CFRAME = 56, FRAME_INSTRUCTION = 56,
    CODE_FILE = 112, CODE_NAME = 128, CODE_LINES = 136,
};

/* From 3.13 on, _PyRuntime starts with _Py_DebugOffsets, which has these. */
enum {
    DEBUG_FREE_THREADED = 16, DEBUG_INTERPRETERS = 40,
    DEBUG_NEXT_INTERPRETER = 64, DEBUG_THREADS = 72,
};

/* This owner, or a higher one, marks a frame that stands for a call from C. */
#define OWNED_BY_C 3

typedef struct Layout {
    uint8_t interpreters, threads;  /* 0 if _Py_DebugOffsets has them */
    uint8_t thread_id, current_frame;
    uint8_t frame_code, frame_previous, frame_owner;
    uint8_t first_line, instructions;
    uint8_t ascii_size, compact_size;
} Layout;

static const Layout layouts[] = {
    { 40, 16, 152, 8, 32, 48, 69, 72, 184, 48, 72 },    /* 3.11 */
    { 40, 72, 136, 0, 0, 8, 70, 68, 192, 40, 56 },
    { 0, 0, 152, 72, 0, 8, 70, 68, 200, 40, 56 },
    { 0, 0, 152, 72, 0, 8, 74, 68, 208, 40, 56 },       /* 3.14 */
};

static const ScriptFrame unknown_version = {
    .function = "a script; only Python 3.11 to 3.14, with the GIL, can be read",
};

bool python_find(const Memory *memory, uint64_t base, Python *python)
{
    uint64_t version, index;
    Exports exports;

    *python = (Python) { 0 };
    if (exports_open(memory, base, &exports)) {
        python->runtime = exports_find(memory, &exports, "_PyRuntime");
    }
    if (!python->runtime) {
        return false;
    }
    python->code_type = exports_find(memory, &exports, "PyCode_Type");
    version = exports_find(memory, &exports, "Py_Version");
    index = (version ? memory_word(memory, version) >> 16 : 0) -
            (3 << 8 | FIRST_MINOR);
    if (index < sizeof(layouts) / sizeof(*layouts) &&
        (layouts[index].threads ||
         !memory_word(memory, python->runtime + DEBUG_FREE_THREADED))) {
        python->minor = FIRST_MINOR + index;
    }
    return true;
}

/* The innermost frame of the thread whose pthread_t ends at @end, or 0 */
static uint64_t current_frame(const Memory *memory, uint64_t runtime,
                              const Layout *layout, uint64_t end)
{
    uint64_t head = layout->interpreters, threads = layout->threads, next = 0;
    unsigned steps = 0;

    if (!threads) {
        head = memory_word(memory, runtime + DEBUG_INTERPRETERS);
        next = memory_word(memory, runtime + DEBUG_NEXT_INTERPRETER);
        threads = memory_word(memory, runtime + DEBUG_THREADS);
    }
    for (uint64_t interpreter = memory_word(memory, runtime + head);
         interpreter && steps++ < MAX_THREAD_STATES;
         interpreter = memory_word(memory, interpreter + next)) {
        for (uint64_t state = memory_word(memory, interpreter + threads);
             state && steps++ < MAX_THREAD_STATES;
             state = memory_word(memory, state + THREAD_NEXT)) {
            uint64_t holder, frame;

            if (end - memory_word(memory, state + layout->thread_id) >
                MAX_PTHREAD_SIZE) {
                continue;
            }
            holder = layout->threads ?
                     memory_word(memory, state + THREAD_CFRAME) : state;
            frame = holder ?
                    memory_word(memory, holder + layout->current_frame) : 0;
            if (frame) {
                return frame;
            }
        }
    }
    return 0;
}

/* Python stands for a byte that is not UTF-8 by a surrogate, from U+DC80. */
static size_t put_utf8(char *text, uint32_t c)
{
    size_t length = c < 0x80 || c - 0xdc80 < 0x80 ? 1 : c < 0x800 ? 2 :
                    c < 0x10000 ? 3 : 4;

    for (size_t i = length - 1; i; i--, c >>= 6) {
        text[i] = 0x80 | (c & 0x3f);
    }
    text[0] = length == 1 ? c : 0xf00 >> length | c;
    return length;
}

static void read_string(const Memory *memory, const Layout *layout,
                        uint64_t string, char *text, size_t size)
{
    enum { KIND_SHIFT = 2, COMPACT = 1 << 5, ASCII = 1 << 6 };
    unsigned state = memory_number(memory, string + STRING_STATE, 1);
    size_t width = state >> KIND_SHIFT & 7, at = 0;
    uint64_t count = memory_word(memory, string + OBJECT_SIZE);
    uint8_t bytes[4 * sizeof(((ScriptFrame *)0)->file)];

    count = count < size ? count : size;
    string += state & ASCII ? layout->ascii_size : layout->compact_size;
    if (!(state & COMPACT) || width - 1 >= 4 ||
        !memory->read(memory->opaque, string, bytes, count * width)) {
        count = 0;
    }
    for (size_t i = 0; i < count && at + 4 < size; i++) {
        at += put_utf8(text + at, little_endian(bytes + i * width, width));
    }
    text[at] = '\0';
}

/* Reads the bytes of a line table in turn; 0 after the last */
typedef struct Table {
    const Memory *memory;
    uint64_t start, size, at;
    uint8_t block[256];
} Table;

static uint8_t next_byte(Table *t)
{
    size_t index = t->at % sizeof(t->block);
    uint64_t left = t->size - t->at;

    if (left && !index &&
        !t->memory->read(t->memory->opaque, t->start + t->at, t->block,
                         left < sizeof(t->block) ? left : sizeof(t->block))) {
        t->size = t->at;
    }
    if (t->at == t->size) {
        return 0;
    }
    t->at++;
    return t->block[index];
}

/* Six bits a byte, lowest first.  The lowest of all is the sign. */
static uint32_t next_signed(Table *t)
{
    uint32_t value = 0;
    uint8_t byte = 64;

    for (int shift = 0; shift < 32 && byte & 64; shift += 6) {
        byte = next_byte(t);
        value |= (byte & 63u) << shift;
    }
    return value & 1 ? -(value >> 1) : value >> 1;
}

/*
 * The table is described in CPython's InternalDocs/code_objects.md.  Only the
 * first byte of an entry has bit 7.  It holds a form, and how many instructions
 * the entry covers.
 */
static uint32_t find_line(const Memory *memory, const Layout *layout,
                          uint64_t code, uint64_t instruction)
{
    enum { ONE_LINE = 10, NO_COLUMNS = 13, NO_PLACE = 15 };
    uint64_t lines = memory_word(memory, code + CODE_LINES);
    uint64_t size = memory_word(memory, lines + OBJECT_SIZE);
    uint32_t line = memory_number(memory, code + layout->first_line, 4);
    int64_t left = (int64_t)(instruction - code - layout->instructions) / 2;
    Table t = {
        .memory = memory, .start = lines + BYTES_DATA,
        .size = size < MAX_LINE_TABLE ? size : MAX_LINE_TABLE,
    };

    while (left >= 0 && t.at < t.size) {
        uint8_t byte = next_byte(&t);
        unsigned form = byte >> 3 & 15;

        if (byte & 0x80) {
            line += form < ONE_LINE || form == NO_PLACE ? 0 :
                    form < NO_COLUMNS ? form - ONE_LINE : next_signed(&t);
            left -= (byte & 7) + 1;
        }
    }
    return left < 0 ? line : 0;
}

size_t python_frames(const Memory *memory, const Python *python,
                     const uint64_t *gpr, ScriptFrame *frames, size_t max)
{
    const Layout *layout;
    size_t count = 0;
    uint64_t frame;

    if (!python->minor) {
        frames[0] = unknown_version;
        return !!python->runtime;
    }
    layout = &layouts[python->minor - FIRST_MINOR];
    frame = current_frame(memory, python->runtime, layout,
                          gpr[THREAD_REGISTER] - TLS_OFFSET);
    for (size_t i = 0; frame && count < max && i < count + MAX_SKIPPED_FRAMES;
         i++, frame = memory_word(memory, frame + layout->frame_previous)) {
        /* From 3.14 on, the low bits of this reference are flags. */
        uint64_t code = memory_word(memory, frame + layout->frame_code) & ~7ULL;
        ScriptFrame *next = &frames[count];

        if (memory_number(memory, frame + layout->frame_owner, 1) >=
            OWNED_BY_C) {
            continue;
        }
        if (memory_word(memory, code + OBJECT_TYPE) != python->code_type) {
            break;
        }
        memset(next, 0, sizeof(*next));
        read_string(memory, layout, memory_word(memory, code + CODE_FILE),
                    next->file, sizeof(next->file));
        read_string(memory, layout, memory_word(memory, code + CODE_NAME),
                    next->function, sizeof(next->function));
        next->line = find_line(memory, layout, code,
                               memory_word(memory, frame + FRAME_INSTRUCTION));
        count++;
    }
    return count;
}
