/*
 * For --compare: a hash of where a thread is, which is the same in each run
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <sys/user.h>

#include "digest.h"
#include "init.h"

#define C_FRAMES 3
#define GO_FRAMES 8     /* about four of which are Go's own */
#define SCRIPT_FRAMES 3
#define MAX_TEXTS 512

/* A mapping of code */
struct Text {
    uint64_t start, end, offset;
    uint64_t name;          /* a hash of the file's name; 0 for a JIT's code */
};

/* Incremented whenever some process may have unmapped code */
static unsigned generation = 1;

static void read_texts(Places *places)
{
    char line[4200], rights[5];
    FILE *maps;

    snprintf(line, sizeof(line), "/proc/%d/maps", places->tid);
    maps = fopen(line, "r");
    places->texts = places->texts ?: calloc(MAX_TEXTS, sizeof(struct Text));
    places->count = 0;
    places->generation = generation;
    while (maps && places->texts && places->count < MAX_TEXTS &&
           fgets(line, sizeof(line), maps)) {
        struct Text *text = &places->texts[places->count];
        const char *name = strchr(line, '/');

        if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64, &text->start,
                   &text->end, rights, &text->offset) == 4 &&
            rights[2] == 'x') {
            text->name = name ? digest_bytes(1, name, strlen(name)) : 0;
            places->count++;
        }
    }
    if (maps) {
        fclose(maps);
    }
}

bool places_read(void *places, uint64_t address, void *buffer, size_t length)
{
    return process_vm_readv(((Places *)places)->tid,
                            &(struct iovec) { buffer, length }, 1,
                            &(struct iovec) { (void *)address, length }, 1,
                            0) == (ssize_t)length;
}

/* Wait until the file's code runs: the loader maps it in several steps. */
static void look_for_python(Places *places, const struct Text *text)
{
    static uint64_t others[1024];
    uint64_t *other = &others[text->name % ARRAY_SIZE(others)];

    if (!places->python.runtime && *other != text->name &&
        !python_find(&(Memory) { places_read, places },
                     text->start - text->offset, &places->python)) {
        *other = text->name;
    }
}

/* A hash of @pc's file and offset.  All code that is in no file gives 0. */
static uint64_t place_of(Places *places, uint64_t pc, bool *is_fresh)
{
    for (;;) {
        for (size_t i = 0; i < places->count; i++) {
            const struct Text *text = &places->texts[i];

            if (pc - text->start >= text->end - text->start) {
                continue;
            }
            if (!text->name) {
                return 0;
            }
            look_for_python(places, text);
            return text->name + text->offset + pc - text->start;
        }
        if (*is_fresh) {
            return 0;
        }
        read_texts(places);
        *is_fresh = true;
    }
}

/* A frame starts with the back chain, and has the saved LR in word 2. */
static size_t c_callers(Places *places, const uint64_t *registers,
                        uint64_t *callers)
{
    uint64_t head[3] = { registers[PT_R1] };
    size_t count = 0;

    for (int i = 0; i <= C_FRAMES && head[0] &&
                    places_read(places, head[0], head, sizeof(head)); i++) {
        if (!i || head[2]) {
            callers[count++] = i ? head[2] : registers[PT_LNK];
        }
    }
    return count;
}

uint64_t places_find(Places *places, const uint64_t *registers)
{
    const Memory memory = { places_read, places };
    bool is_fresh = places->generation != generation;
    uint64_t callers[GO_FRAMES], place;
    ScriptFrame script[SCRIPT_FRAMES];
    size_t count = go_callers(&memory, registers, registers[PT_NIP],
                              registers[PT_LNK], callers, GO_FRAMES) ?:
                   c_callers(places, registers, callers);

    if (is_fresh) {
        read_texts(places);
    }
    place = place_of(places, registers[PT_NIP], &is_fresh);
    for (size_t i = 0; i < count; i++) {
        place = digest_word(place, place_of(places, callers[i], &is_fresh));
    }
    count = python_frames(&memory, &places->python, registers, script,
                          SCRIPT_FRAMES);
    return digest_bytes(place, (const char *)script, count * sizeof(*script));
}

void places_reset(Places *places, pid_t tid)
{
    *places = (Places) { .tid = tid, .texts = places->texts };
}

void places_note_munmap(const Places *places, uint64_t start, uint64_t length)
{
    for (size_t i = 0; i < places->count; i++) {
        generation += places->texts[i].name &&
                      places->texts[i].start - start < length;
    }
}
