/*
 * Subroutines that ask the guest's /proc about the calling process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "proc.h"

#define LINUX_AT_FDCWD (-100)
#define LINUX_O_CLOEXEC 02000000

/* The last byte of the buffer is for a terminator. */
#define TEXT_SIZE (CALL_WINDOW_SIZE - 1)

static CALL_STEP(proc_link_read)
{
    char *text = call_buffer(call);

    if (!call_failed(call)) {
        text[MIN((uint64_t)call->result, TEXT_SIZE)] = '\0';
        call_leave(call, 0);
    }
}

void proc_read_link(Call *call, const CallStep *next, const char *path)
{
    g_strlcpy(call_window(call), path, CALL_WINDOW_SIZE);
    call_sub(call, NULL, next);
    call_kernel(call, &proc_link_read, NR_readlink, CALL_WINDOW, CALL_WINDOW,
                TEXT_SIZE);
}

static CALL_STEP(proc_maps_closed)
{
    call_leave(call, proc_vma(call)->kept);
}

static void close_maps(Call *call, int64_t result)
{
    proc_vma(call)->kept = result;
    call_kernel(call, &proc_maps_closed, NR_close, proc_vma(call)->fd);
}

/* "kept" bytes of an unfinished line stand before the new ones. */
static CALL_STEP(proc_maps_read)
{
    ProcVma *v = proc_vma(call);
    char *text = call_buffer(call), *line = text, *newline;

    if (call->result <= 0 || call->result > TEXT_SIZE - v->kept) {
        close_maps(call, MIN(call->result, 0));
        return;
    }
    text[v->kept + call->result] = '\0';
    for (; (newline = strchr(line, '\n')); line = newline + 1) {
        int name = 0;

        *newline = '\0';
        if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %*s %" SCNx64 " %*s %*s %n",
                   &v->start, &v->end, &v->offset, &name) == 3 &&
            v->end > v->wanted && v->start < v->end && name) {
            memmove(text, line + name, newline - line - name + 1);
            close_maps(call, 1);
            return;
        }
    }
    v->kept = strlen(line);
    memmove(call_window(call), line, v->kept);
    call_kernel(call, &proc_maps_read, NR_read, v->fd, CALL_WINDOW + v->kept,
                TEXT_SIZE - v->kept);
}

static CALL_STEP(proc_maps_opened)
{
    if (!call_failed(call)) {
        proc_vma(call)->fd = call->result;
        call_window(call);
        call_kernel(call, &proc_maps_read, NR_read, call->result, CALL_WINDOW,
                    TEXT_SIZE);
    }
}

void proc_find_vma(Call *call, const CallStep *next, vaddr address)
{
    *proc_vma(call) = (ProcVma) { .wanted = address };
    strcpy(call_window(call), "/proc/self/maps");
    call_sub(call, NULL, next);
    call_kernel(call, &proc_maps_opened, NR_openat, LINUX_AT_FDCWD, CALL_WINDOW,
                LINUX_O_CLOEXEC);
}
