/*
 * Subroutines that ask the guest's /proc about the calling process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "proc.h"
#include "user-memory.h"

/* The last byte of the buffer is for a terminator. */
#define TEXT_SIZE (CALL_WINDOW_SIZE - 1)

static ROUTINE(read_link, NoVariables)
{
    char *text = call_window(call);

    BEGIN;
    TRY(proc_link_read,
        call_kernel(call, NR_readlink, CALL_WINDOW, CALL_WINDOW, TEXT_SIZE));
    text[MIN((uint64_t)call->result, TEXT_SIZE)] = '\0';
    RETURN(0);
}

void proc_read_link(Call *call, const char *path)
{
    g_strlcpy(call_buffer(call), path, CALL_WINDOW_SIZE);
    call_routine(call, &read_link);
}

void proc_read_descriptor(Call *call, uint32_t fd)
{
    g_autofree char *path = g_strdup_printf("/proc/thread-self/fd/%" PRIu32,
                                            fd);

    proc_read_link(call, path);
}

typedef struct FileReading {
    uint64_t fd;
    int64_t error;
} FileReading;

static ROUTINE(read_whole_file, FileReading)
{
    char *buffer = call_window(call);

    BEGIN;
    TRY(proc_file_opened, call_kernel(call, NR_openat, LINUX_AT_FDCWD,
                                      CALL_WINDOW, LINUX_O_CLOEXEC));
    v->fd = call->result;
    do {
        AWAIT(proc_file_read,
              call_kernel(call, NR_read, v->fd, CALL_WINDOW, CALL_WINDOW_SIZE));
        v->error =
            call->result < 0 ? call->result :
            call_add_text(call, buffer, MIN(call->result, CALL_WINDOW_SIZE)) ?
                               0 :
                               -LINUX_ENOMEM;
    } while (call->result && !v->error);
    AWAIT(proc_file_closed, call_kernel(call, NR_close, v->fd));
    RETURN(call->text ? v->error : -LINUX_ENOMEM);
}

void proc_read_file(Call *call, const char *path)
{
    call_drop_text(call);
    g_strlcpy(call_buffer(call), path, CALL_WINDOW_SIZE);
    call_routine(call, &read_whole_file);
}

#define LINUX_RLIMIT_FSIZE 1
#define MAX_MEMFD_NAME 249

typedef struct FileSize {
    uint64_t size;
} FileSize;

static ROUTINE(check_file_size, FileSize)
{
    const void *limits = call_window(call);

    BEGIN;
    TRY(file_size_limit_known,
        call_kernel(call, NR_prlimit64, 0, LINUX_RLIMIT_FSIZE, 0, CALL_WINDOW));
    RETURN(v->size > call_swap64(call, ldq_he_p(limits)) ? -LINUX_EPERM : 0);
}

void proc_check_file_size(Call *call, uint64_t size)
{
    call_subroutine(call, &check_file_size, &(FileSize) { size });
}

void proc_create_memfd(Call *call, const char *name)
{
    g_strlcpy(call_window(call), name, MAX_MEMFD_NAME + 1);
    call_kernel(call, NR_memfd_create, CALL_WINDOW, LINUX_MFD_CLOEXEC);
}

typedef struct VmaSearch {
    ProcVma vma;
    uint64_t address, fd;
    uint64_t kept;      /* bytes of an unfinished line, at the buffer's start */
} VmaSearch;

/* Leave at the start of @text the VMA's name, or else the unfinished line. */
static int search_lines(VmaSearch *v, char *text)
{
    ProcVma *vma = &v->vma;
    char *line = text, *newline;

    for (; (newline = strchr(line, '\n')); line = newline + 1) {
        char rights[5] = "";
        int name = 0;

        *newline = '\0';
        if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64 " %*s %*s %n",
                   &vma->start, &vma->end, rights, &vma->offset, &name) == 4 &&
            vma->end > v->address && vma->start < vma->end && name) {
            memmove(text, line + name, newline - line - name + 1);
            return PROC_VMA_FOUND | (rights[1] == 'w' ? PROC_VMA_WRITABLE : 0) |
                   (rights[3] == 's' ? PROC_VMA_SHARED : 0);
        }
    }
    v->kept = strlen(line);
    memmove(text, line, v->kept);
    return 0;
}

static ROUTINE(find_vma, VmaSearch)
{
    char *text = call_window(call);

    BEGIN;
    strcpy(text, "/proc/self/maps");
    TRY(proc_maps_opened, call_kernel(call, NR_openat, LINUX_AT_FDCWD,
                                      CALL_WINDOW, LINUX_O_CLOEXEC));
    v->fd = call->result;
    do {
        AWAIT(proc_maps_read,
              call_kernel(call, NR_read, v->fd, CALL_WINDOW + v->kept,
                          TEXT_SIZE - v->kept));
        if (call->result <= 0 || v->kept > TEXT_SIZE ||
            call->result > TEXT_SIZE - v->kept) {
            call->result = MIN(call->result, 0);
            break;
        }
        text[v->kept + call->result] = '\0';
        call->result = search_lines(v, text);
    } while (!call->result);

    /* From here on, this variable keeps the result. */
    v->kept = call->result;
    AWAIT(proc_maps_closed, call_kernel(call, NR_close, v->fd));
    RETURN(v->kept);
}

void proc_find_vma(Call *call, vaddr address)
{
    call_subroutine(call, &find_vma, &(VmaSearch) { .address = address });
}

ProcVma proc_found_vma(Call *call)
{
    VmaSearch search = { 0 };

    call_collect(call, &find_vma, &search);
    return search.vma;
}
