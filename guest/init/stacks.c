/*
 * Save what the runner needs to unwind a process's stacks
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/user.h>
#include <unistd.h>

#include "init.h"

#define MAX_FRAMES 72
#define RED_ZONE 512        /* below a frame: the registers that callees save */
#define FRAME_HEAD 2048     /* enough for the registers in a signal frame */
#define MAX_VDSO (256 << 10)

bool stacks_open(Stacks *stacks, const char *path)
{
    *stacks = (Stacks) { .file = fopen(path, "w"), .memory = -1 };
    return stacks->file;
}

void stacks_close(Stacks *stacks)
{
    close(stacks->memory);
    fclose(stacks->file);
}

static void add(Stacks *stacks, int type, uint64_t value, const void *data,
                size_t length)
{
    fwrite(&(StackRecord) { type, length, value }, sizeof(StackRecord), 1,
           stacks->file);
    fwrite(data, 1, length, stacks->file);
    fflush(stacks->file);
}

static void add_memory(Stacks *stacks, uint64_t address, size_t length)
{
    static char bytes[MAX_VDSO];
    ssize_t got = pread(stacks->memory, bytes,
                        length < MAX_VDSO ? length : MAX_VDSO, address);

    if (got > 0) {
        add(stacks, STACK_MEMORY, address, bytes, got);
    }
}

static bool read_memory(void *opaque, uint64_t address, void *buffer,
                        size_t length)
{
    return pread(((Stacks *)opaque)->memory, buffer, length, address) ==
           (ssize_t)length;
}

static void look_for_python(Stacks *stacks, const char *line)
{
    uint64_t start, offset, inode;
    char rights[5];

    if (!stacks->python.runtime &&
        sscanf(line, "%" SCNx64 "-%*x %4s %" SCNx64 " %*s %" SCNu64, &start,
               rights, &offset, &inode) == 4 && rights[2] == 'x' && inode) {
        python_find(&(Memory) { read_memory, stacks }, start - offset,
                    &stacks->python);
    }
}

bool stacks_add_process(Stacks *stacks, pid_t pid)
{
    char path[64], *maps = NULL, *vdso;
    uint64_t start, end;
    ssize_t length = 0;
    size_t room = 0;
    FILE *file;

    snprintf(path, sizeof(path), "/proc/%d/maps", pid);
    file = fopen(path, "r");
    if (file) {
        length = getdelim(&maps, &room, '\0', file);
        fclose(file);
    }
    if (length > 0) {
        snprintf(path, sizeof(path), "/proc/%d/mem", pid);
        close(stacks->memory);
        stacks->memory = open(path, O_RDONLY);
        stacks->pid = pid;
        add(stacks, STACK_PROCESS, pid, maps, length);

        /* Save the vDSO, the only source of signal frames' unwind tables. */
        vdso = strstr(maps, " [vdso]\n");
        vdso = vdso ? memrchr(maps, '\n', vdso - maps) : NULL;
        if (vdso && sscanf(vdso, "%" SCNx64 "-%" SCNx64, &start, &end) == 2) {
            add_memory(stacks, start, end - start);
        }
        stacks->python = (Python) { 0 };
        for (char *line = strtok(maps, "\n"); line; line = strtok(NULL, "\n")) {
            look_for_python(stacks, line);
        }
    }
    free(maps);
    return length > 0;
}

/* Returns whether the stack is Go's, and so has no back chain. */
static bool add_languages(Stacks *stacks, const StackThread *thread)
{
    const Memory memory = { read_memory, stacks };
    static ScriptFrame script[MAX_FRAMES];
    uint64_t callers[MAX_FRAMES];
    size_t count = python_frames(&memory, &stacks->python, thread->gpr, script,
                                 ARRAY_SIZE(script));

    if (count) {
        add(stacks, STACK_SCRIPT, 0, script, count * sizeof(*script));
    }
    count = go_callers(&memory, thread->gpr, thread->pc, thread->link, callers,
                       ARRAY_SIZE(callers));
    if (count) {
        add(stacks, STACK_CALLERS, 0, callers, count * sizeof(*callers));
    }
    return count;
}

/* Follow the back chain that starts each frame, even across signal stacks. */
void stacks_add_thread(Stacks *stacks, pid_t tid, const uint64_t *registers)
{
    StackThread thread = { .pc = registers[PT_NIP], .link = registers[PT_LNK] };
    uint64_t frame = registers[PT_R1], caller;

    memcpy(thread.gpr, registers, sizeof(thread.gpr));
    file_get(thread.name, sizeof(thread.name), "/proc/%d/task/%d/comm",
             stacks->pid, tid);
    add(stacks, STACK_THREAD, tid, &thread, sizeof(thread));
    if (add_languages(stacks, &thread)) {
        return;
    }
    for (int i = 0; i < MAX_FRAMES && frame; i++, frame = caller) {
        if (pread(stacks->memory, &caller, sizeof(caller), frame) <= 0) {
            break;
        }
        add_memory(stacks, frame - RED_ZONE, RED_ZONE);
        add_memory(stacks, frame, caller - frame < FRAME_HEAD ? caller - frame :
                                                                FRAME_HEAD);
    }
}
