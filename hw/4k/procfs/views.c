/*
 * What a process in 4K mode reads of itself in /proc
 *
 * When the process opens maps, smaps, stat, statm or auxv, its descriptor is
 * replaced by a memfd with the text that a 4K kernel would give.  That text is
 * rewritten at each read from offset 0.  pagemap and mem stay the kernel's
 * files, but the machine translates the addresses in each transfer.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/tracking/tracking.h"
#include "procfs.h"

#define VIEW_NAME "subprot-view"
#define NO_ROOM "a 4K view of /proc, with no descriptor or file size to spare"
#define VIEW_MEMORY 6
#define VIEW_PROGRAM 7

#define LINUX_AT_PAGESZ 6
#define LINUX_O_ACCMODE 3
#define LINUX_O_PATH 010000000
#define LINUX_PR_GET_AUXV 0x41555856

static bool write_statm(Call *call, const GString *kernels)
{
    g_auto(GStrv) words = g_strsplit(kernels->str, " ", 8);
    bool fits = true;

    for (char **word = words; *word && fits; word++) {
        g_autofree char *text = g_strdup_printf(
            "%" PRIu64 "%c", g_ascii_strtoull(*word, NULL, 10) * SUBPAGES,
            word[1] ? ' ' : '\n');

        fits = call_add_text(call, text, strlen(text));
    }
    return fits;
}

static bool write_stat(Call *call, const GString *kernels)
{
    const char *field = proc_stat_field(kernels, PROC_STAT_RSS);
    g_autofree char *pages = NULL;
    char *rest;

    if (!field) {
        return false;
    }
    pages = g_strdup_printf("%" PRIu64,
                            g_ascii_strtoull(field, &rest, 10) * SUBPAGES);
    return call_add_text(call, kernels->str, field - kernels->str) &&
           call_add_text(call, pages, strlen(pages)) &&
           call_add_text(call, rest, strlen(rest));
}

static void mend_auxv(Call *call, uint8_t *bytes, size_t length)
{
    size_t size = call_long_size(call);

    for (size_t at = 0; at + 2 * size <= length; at += 2 * size) {
        if (call_get_long(call, bytes + at) == LINUX_AT_PAGESZ) {
            call_put_long(call, bytes + at + size, SUBPAGE);
        }
    }
}

static bool write_auxv(Call *call, const GString *kernels)
{
    mend_auxv(call, (uint8_t *)kernels->str, kernels->len);
    return call_add_text(call, kernels->str, kernels->len);
}

/* The order is part of the stream's format. */
static const struct {
    const char *name;
    bool (*write)(Call *call, const GString *kernels);
    bool differs_by_thread;     /* mend it only outside task/ */
} views[] = {
    [SPACE_VIEW_PAGEMAP] = { "pagemap" },
    { "maps", view_write_maps },
    { "smaps", view_write_maps },
    { "statm", write_statm },
    { "auxv", write_auxv },
    [VIEW_MEMORY] = { "mem" },
    [VIEW_PROGRAM] = { "exe" },
    { "stat", write_stat, true },
};

static unsigned view_of_path(const char *path)
{
    const char *slash = strrchr(path, '/');

    for (int i = SPACE_VIEW_PAGEMAP; i < ARRAY_SIZE(views); i++) {
        if (!strcmp(slash ? slash + 1 : path, views[i].name)) {
            return i;
        }
    }
    return 0;
}

typedef struct Viewing {
    uint64_t view, fd;
    uint64_t done;      /* bytes */
} Viewing;

static void read_kernels_text(Call *call, unsigned view)
{
    g_autofree char *path =
        g_strconcat(views[view].differs_by_thread ? "/proc/self/" :
                                                    "/proc/thread-self/",
                    views[view].name, NULL);

    proc_read_file(call, path);
}

static bool mend_text(Call *call, unsigned view)
{
    g_autoptr(GString) kernels = g_string_new_len(call->text->str,
                                                  call->text->len);

    call_drop_text(call);
    return call_add_text(call, "", 0) && views[view].write(call, kernels);
}

static void write_more(Call *call, const Viewing *v)
{
    size_t length = MIN(call->text->len - v->done, CALL_WINDOW_SIZE);

    memcpy(call_window(call), call->text->str + v->done, length);
    call_pwrite(call, v->fd, CALL_WINDOW, length, v->done);
}

static ROUTINE(fill_view, Viewing)
{
    /* Check at every step: a loaded stream is untrusted. */
    if (v->view >= ARRAY_SIZE(views) || !views[v->view].write) {
        RETURN(-LINUX_EINVAL);
    }
    BEGIN;
    TRY(view_source_read, read_kernels_text(call, v->view));
    if (!call->text || !mend_text(call, v->view)) {
        RETURN(-LINUX_ENOMEM);
    }
    TRY(view_size_allowed, proc_check_file_size(call, call_text(call)->len));
    for (; call->text && v->done < call->text->len; v->done += call->result) {
        TRY(view_written, write_more(call, v));
    }
    call_drop_text(call);
    AWAIT(view_cut, call_kernel(call, NR_ftruncate, v->fd, v->done));
    RETURN(call->result);
}

/* Log @reason, unless the error says that the process is being killed. */
static void log_failure(Call *call, const char *reason)
{
    if (call->result != -LINUX_EINTR && call->result != -LINUX_ESRCH) {
        call_log_refusal(call, reason);
    }
}

typedef struct Opening {
    uint64_t view, fd, pid;
    uint64_t other;     /* the descriptor that is to replace "fd" */
} Opening;

/* The call's open flags.  openat2 has them first in its struct open_how. */
static uint64_t open_flags(Call *call)
{
    uint64_t flags = call->made.args[call->made.number == NR_open ? 1 : 2];

    return call->made.number != NR_openat2 ? flags :
           call_try_read(call, flags, &flags, sizeof(flags)) ?
           call_swap64(call, flags) : 0;
}

/* Start a readlink that fails unless @pid is a thread of this process. */
static void look_for_thread(Call *call, uint64_t pid)
{
    g_autofree char *path = g_strdup_printf("/proc/self/task/%" PRIu64 "/root",
                                            pid);

    proc_read_link(call, path);
}

static void replace_descriptor(Call *call, const Opening *v)
{
    call_kernel(call, NR_dup3, v->other, v->fd,
                open_flags(call) & LINUX_O_CLOEXEC);
}

/*
 * Set v->view from the call's path, or to 0 if the file needs no view.  False
 * if the path cannot be read without a fault.
 */
static bool look_at_path(Call *call, Opening *v, uint64_t flags)
{
    bool read =
        call_try_read_string(call,
                             call->made.args[call->made.number != NR_open]);

    v->view = read ? view_of_path(call_buffer(call)) : 0;
    if (flags & LINUX_O_PATH ||
        (flags & LINUX_O_ACCMODE && v->view != VIEW_MEMORY) ||
        (v->view == VIEW_PROGRAM && !call->space->runs_copy)) {
        v->view = 0;
    }
    return read;
}

/*
 * The process has opened /proc/self/exe, and got the memfd copy.  Replace the
 * descriptor with the real program, whose path is in the call's buffer.
 */
static ROUTINE(open_program, Opening)
{
    BEGIN;
    call_window(call);
    AWAIT(program_opened, call_kernel(call, NR_openat, LINUX_AT_FDCWD,
                                      CALL_WINDOW, LINUX_O_CLOEXEC));
    if (!linux_failed(call->result)) {
        v->other = call->result;
        AWAIT(program_placed, replace_descriptor(call, v));
        AWAIT(program_closed, call_kernel(call, NR_close, v->other));
    }
    RETURN(v->fd);
}

/*
 * Open the file, and if it is one of the process's own in views[], set up the
 * view.  If that fails, the program keeps the kernel's file.
 */
ROUTINE(open_4k, Opening)
{
    const char *text = call_buffer(call);
    uint64_t flags = open_flags(call);

    v->view %= ARRAY_SIZE(views);       /* a loaded stream is untrusted */
    BEGIN;
    call->space->rules |= flags & LINUX_O_DIRECT ? RULE_DIRECT : 0;
    if (flags & LINUX_O_PATH || (look_at_path(call, v, flags) && !v->view)) {
        return call_pass(call);
    }
    AWAIT(open_entered, call_enter_kernel(call));
    TRY(open_done, call_request(call, &call->made));
    v->fd = call->result;
    if (!(call->flags & CALL_INSIDE) || !look_at_path(call, v, flags) ||
        !v->view) {
        RETURN(v->fd);
    }

    AWAIT(open_file_named, proc_read_descriptor(call, v->fd));
    if (!call->result && v->view == VIEW_PROGRAM &&
        mapping_mend_path(call_buffer(call))) {
        TAIL(call_subroutine(call, &open_program, v));
    }
    if (call->result || view_of_path(text) != v->view ||
        v->view == VIEW_PROGRAM ||
        (views[v->view].differs_by_thread && strstr(text, "/task/")) ||
        sscanf(text, "/proc/%" SCNu64, &v->pid) != 1) {
        RETURN(v->fd);
    }
    AWAIT(open_self_named, proc_read_link(call, "/proc/self"));
    if (!call->result && g_ascii_strtoull(text, NULL, 10) != v->pid) {
        if (views[v->view].differs_by_thread) {
            RETURN(v->fd);
        }
        AWAIT(open_thread_found, look_for_thread(call, v->pid));
    }
    if (call->result) {
        RETURN(v->fd);
    }

    if (views[v->view].write) {
        AWAIT(open_view_created, proc_create_memfd(call, VIEW_NAME));
        if (linux_failed(call->result)) {
            log_failure(call, NO_ROOM);
            RETURN(v->fd);
        }
        v->other = call->result;
        AWAIT(open_view_filled,
              call_subroutine(call, &fill_view,
                              &(Viewing) { v->view, v->other }));
        if (!call->result) {
            AWAIT(open_view_placed, replace_descriptor(call, v));
        } else {
            log_failure(call, NO_ROOM);
        }
        AWAIT(open_view_closed, call_kernel(call, NR_close, v->other));
    }
    descriptor_set_view(call->space, v->fd, v->view);
    RETURN(v->fd);
}

static unsigned view_of_descriptor(Space *space, uint32_t fd)
{
    const SpaceFile *file = descriptor_find(space, fd);

    return file ? file->view : 0;
}

bool uses_a_view(const Syscall *made, Space *space)
{
    unsigned view = view_of_descriptor(space, made->args[0]);

    return view && (view == VIEW_MEMORY || transfer_fills_memory(made->number));
}

typedef struct Buffers {
    uint64_t view, position;
    uint64_t vectors, count;    /* the iovecs that are left */
    uint64_t done;
} Buffers;

static void use_buffer(Call *call, const Buffers *v)
{
    (v->view == VIEW_MEMORY ? view_use_memory : view_read_pagemap)(
        call, v->position + v->done);
}

/*
 * For a vectored call, put each iovec in turn in place of the buffer and length
 * in call->made.
 */
static ROUTINE(use_buffers, Buffers)
{
    uint64_t *args = call->made.args;

    BEGIN;
    if (transfer_has_one_buffer(call->made.number)) {
        TAIL(use_buffer(call, v));
    }
    TRY(view_vectors_checked, call_check_vectors(call, v->vectors, v->count));
    for (; v->count && v->count <= LINUX_UIO_MAXIOV;
         v->count--, v->vectors += 2 * call_long_size(call)) {
        POINT(view_vector_read);
        COPY(call_read_vector(call, v->vectors, &args[1], &args[2]));
        AWAIT(view_vector_used, use_buffer(call, v));
        if (linux_failed(call->result)) {
            RETURN(v->done ?: call->result);
        }
        v->done += call->result;
        if (call->result < args[2]) {
            break;
        }
    }
    RETURN(v->done);
}

ROUTINE(use_view, Viewing)
{
    const char *text = call_buffer(call);
    bool has_offset = transfer_has_offset(call);
    bool is_text = v->view < ARRAY_SIZE(views) && views[v->view].write;

    BEGIN;
    v->fd = call->made.args[0];
    v->view = view_of_descriptor(call->space, v->fd);

    /*
     * Check that the descriptor is still the view: a process that shares this
     * memory, but not the descriptors, can have another file at that number.
     */
    AWAIT(view_named, proc_read_descriptor(call, v->fd));
    if (call->result ? call->space->shared :
        is_text ? strcmp(text, "/memfd:" VIEW_NAME " (deleted)") :
        view_of_path(text) != v->view || !g_str_has_prefix(text, "/proc/")) {
        return call_pass(call);
    }
    call->result = transfer_offset(call);
    if (!has_offset) {
        TRY(view_position_known,
            call_kernel(call, NR_lseek, v->fd, 0, LINUX_SEEK_CUR));
    }
    if (is_text) {
        if (!call->result) {
            AWAIT(view_refilled, call_subroutine(call, &fill_view, v));
            if (call->result) {
                log_failure(call, "refreshing a view of /proc, with no "
                            "/proc, descriptor or file size to spare");
            }
        }
        return call_pass(call);
    }
    TRY(view_used, call_subroutine(call, &use_buffers, &(Buffers) {
        v->view, call->result, call->made.args[1], call->made.args[2]
    }));
    v->done = call->result;
    if (!has_offset) {
        TRY(view_position_moved,
            call_kernel(call, NR_lseek, v->fd, v->done, LINUX_SEEK_CUR));
    }
    RETURN(v->done);
}

bool asks_for_auxv(const Syscall *made, Space *space)
{
    return space && space->mode_4k &&
           (uint32_t)made->args[0] == LINUX_PR_GET_AUXV;
}

ROUTINE(get_auxv_4k, NoVariables)
{
    const uint64_t *args = call->made.args;
    uint8_t *bytes = call_window(call);

    BEGIN;
    TRY(auxv_got, call_kernel(call, NR_prctl, LINUX_PR_GET_AUXV, CALL_WINDOW,
                              CALL_WINDOW_SIZE, args[3], args[4]));
    mend_auxv(call, bytes, CALL_WINDOW_SIZE);
    COPY(call_write(call, args[1], bytes,
                    MIN(MIN(args[2], call->result), CALL_WINDOW_SIZE)));
    RETURN(call->result);
}
