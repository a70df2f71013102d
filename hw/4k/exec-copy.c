/*
 * Programs that are linked for 4K pages
 *
 * The kernel maps a segment only if its offset and its address agree modulo
 * 64K.  So it is given a copy of such a program, in a memfd, in which they do.
 * The memfd's name holds the program's path, for the process to find again.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "elf-image.h"

#define COMM_SIZE 16
#define EMPTY_PATH (CALL_WINDOW + COMM_SIZE)

#define LINUX_X_OK 1
#define LINUX_PR_SET_NAME 15
#define LINUX_S_ISUID_OR_GID 06000

static bool needs_copy(Call *call, void *bytes)
{
    Elf64_Phdr last = { 0 };
    bool misfits = false;

    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        Elf64_Phdr h = image_header(call, bytes, i);
        uint64_t shift = h.p_vaddr - h.p_offset;

        if (!is_loaded(&h)) {
            continue;
        }

        /* The copy must begin with the headers, as the program does. */
        if (shift % SUBPAGE || h.p_vaddr < last.p_vaddr ||
            (!last.p_type && h.p_offset >= SUBPAGE)) {
            return false;
        }
        misfits |= shift % GUEST_PAGE ||
                   (last.p_type && shift != last.p_vaddr - last.p_offset &&
                    page_floor(h.p_vaddr) < last.p_vaddr + last.p_memsz);
        last = h;
    }
    return misfits;
}

static vaddr first_address(Call *call, void *bytes)
{
    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        Elf64_Phdr h = image_header(call, bytes, i);

        if (is_loaded(&h)) {
            return h.p_vaddr & -SUBPAGE;
        }
    }
    return 0;
}

/* In the copy, each byte's offset is its distance from the first page. */
static void shift_headers(Call *call, void *bytes)
{
    vaddr first = first_address(call, bytes);
    Elf64_Ehdr *header = bytes;

    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        image_raw_header(call, bytes, i)->p_offset =
            call_swap64(call, MAX(image_header(call, bytes, i).p_vaddr, first) -
                              page_floor(first));
    }
    header->e_phoff = call_swap64(call, call_swap64(call, header->e_phoff) +
                                        first % GUEST_PAGE);
    header->e_shoff = header->e_shnum = header->e_shstrndx = 0;
}

typedef struct Copying {
    uint64_t source, copy;      /* descriptors */
    uint64_t index;             /* of a program header */
    uint64_t from, to, end; /* offsets: in the source, the copy, the source */
} Copying;

static void read_headers(Call *call, int fd)
{
    memset(call_window(call), 0, SUBPAGE);
    call_pread(call, fd, CALL_WINDOW, SUBPAGE, 0);
}

/* With the headers in the buffer: set the offsets for the next segment. */
static bool next_segment(Call *call, Copying *v)
{
    void *bytes = call_buffer(call);

    while (v->index < image_header_count(call, bytes)) {
        Elf64_Phdr h = image_header(call, bytes, v->index++);

        if (is_loaded(&h)) {
            v->from = h.p_offset & -SUBPAGE;
            v->to =
                (h.p_vaddr & -SUBPAGE) - page_floor(first_address(call, bytes));
            v->end = h.p_offset + h.p_filesz;
            v->end = h.p_memsz > h.p_filesz ? v->end : subpage_ceil(v->end);
            return true;
        }
    }
    return false;
}

static void send_bytes(Call *call, const Copying *v)
{
    call_put_long(call, call_window(call), v->from);
    call_kernel(call, NR_sendfile, v->copy, v->source, CALL_WINDOW,
                v->end - v->from);
}

static void write_headers(Call *call, const Copying *v, uint64_t offset)
{
    call_window(call);
    call_pwrite(call, v->copy, CALL_WINDOW, v->end, offset);
}

static ROUTINE(copy_segments, Copying)
{
    void *bytes = call_buffer(call);

    BEGIN;
    for (;;) {
        TRY(copy_headers_read, read_headers(call, v->source));
        if (!next_segment(call, v)) {
            break;
        }
        TRY(copy_place_sought,
            call_kernel(call, NR_lseek, v->copy, v->to, LINUX_SEEK_SET));
        do {
            TRY(copy_bytes_sent, send_bytes(call, v));
            v->from += call->result;
        } while (call->result && v->from < v->end);
    }
    if (!image_header_count(call, bytes)) {
        RETURN(-LINUX_EINVAL);
    }
    v->to = first_address(call, bytes) % GUEST_PAGE;
    v->end =
        (void *)image_raw_header(call, bytes, image_header_count(call, bytes)) -
        bytes;
    shift_headers(call, bytes);
    TRY(copy_headers_written, write_headers(call, v, 0));
    TRY(copy_headers_loaded, write_headers(call, v, v->to));
    RETURN(0);
}

typedef struct Relaying {
    uint64_t directory, path, flags;
    uint64_t source, is_ours;
    int64_t copy;
} Relaying;

static void create_copy(Call *call)
{
    g_autofree char *name = g_strconcat(STAND_IN_NAME, call->result ? "" :
                                        (char *)call_buffer(call), NULL);

    proc_create_memfd(call, name);
}

/* Leave in the buffer the name that the program would have got, and "". */
static void exec_copy_instead(Call *call, const Relaying *v)
{
    const uint64_t *args = call->made.args + (call->made.number == NR_execveat);
    char *text = call_buffer(call);
    g_autofree char *name = call_try_read_string(call, v->path) ?
                            g_path_get_basename(text) : g_strdup("");

    memset(text, 0, COMM_SIZE + 1);
    g_strlcpy(text, name, COMM_SIZE);
    call->made = (Syscall) { NR_execveat,
                            { v->copy, EMPTY_PATH, args[1], args[2],
                              LINUX_AT_EMPTY_PATH } };
}

/* Whatever goes wrong here, the kernel gets the program's own exec. */
static ROUTINE(relay_program, Relaying)
{
    BEGIN;

    /* Opening anything but a regular file could have effects. */
    TRY(relay_kind_known, call_stat(call, v->directory, v->path, v->flags));
    if ((call_stat_mode(call) & (LINUX_S_IFMT | LINUX_S_ISUID_OR_GID)) !=
        LINUX_S_IFREG) {
        RETURN(0);
    }
    AWAIT(relay_opened, call_kernel(call, NR_openat, v->directory, v->path,
                                    LINUX_O_CLOEXEC | LINUX_O_NONBLOCK));
    v->is_ours = !linux_failed(call->result);
    if (!v->is_ours && !(v->flags & LINUX_AT_EMPTY_PATH)) {
        RETURN(0);
    }
    v->source = v->is_ours ? call->result : v->directory;
    v->copy = -1;

    AWAIT(relay_headers_read, read_headers(call, v->source));
    if (needs_copy(call, call_buffer(call))) {
        AWAIT(relay_allowed, call_kernel(call, NR_faccessat2, v->directory,
                                         v->path, LINUX_X_OK, v->flags));
        if (!call->result) {
            AWAIT(relay_named, proc_read_descriptor(call, v->source));
            AWAIT(relay_created, create_copy(call));
            v->copy = call->result;
        }
    }
    if (v->copy >= 0) {
        AWAIT(relay_copied, call_subroutine(call, &copy_segments,
                                            &(Copying) { v->source, v->copy }));
        if (call->result) {
            AWAIT(relay_abandoned, call_kernel(call, NR_close, v->copy));
        } else {
            exec_copy_instead(call, v);
        }
    }
    if (v->is_ours) {
        AWAIT(relay_closed, call_kernel(call, NR_close, v->source));
    }
    RETURN(0);
}

void mapping_relay_program(Call *call)
{
    const uint64_t *args = call->made.args;

    call_subroutine(call, &relay_program, call->made.number == NR_execve ?
                    &(Relaying) { LINUX_AT_FDCWD, args[0] } :
                    &(Relaying) { args[0], args[1], args[4] });
}

bool exec_is_of_copy(const Call *call)
{
    return call->flags & CALL_INSIDE && call->made.number == NR_execveat &&
           call->made.args[1] == EMPTY_PATH;
}

void mapping_name_copy(Call *call)
{
    call_window(call);
    call_kernel(call, NR_prctl, LINUX_PR_SET_NAME, CALL_WINDOW);
}

void mapping_mend_path(char *path)
{
    const char *prefix = "/memfd:" STAND_IN_NAME, *suffix = " (deleted)";

    if (g_str_has_prefix(path, prefix) && g_str_has_suffix(path, suffix)) {
        path[strlen(path) - strlen(suffix)] = '\0';
        memmove(path, path + strlen(prefix), strlen(path) - strlen(prefix) + 1);
    }
}

bool runs_a_copy(const Syscall *made, Space *space)
{
    return space && space->runs_copy;
}

ROUTINE(readlink_4k, NoVariables)
{
    bool has_directory = call->made.number == NR_readlinkat;
    const uint64_t *args = call->made.args + has_directory;
    char *text = call_window(call);

    BEGIN;
    if ((int32_t)args[2] <= 0) {
        return call_pass(call);
    }
    TRY(link_read,
        call_kernel(call, NR_readlinkat,
                    has_directory ? call->made.args[0] : LINUX_AT_FDCWD,
                    args[0], CALL_WINDOW, CALL_WINDOW_SIZE - 1));
    text[MIN((uint64_t)call->result, CALL_WINDOW_SIZE - 1)] = '\0';
    mapping_mend_path(text);
    call->result = MIN(strlen(text), (uint32_t)args[2]);
    COPY(call_write(call, args[1], text, call->result));
    RETURN(call->result);
}
