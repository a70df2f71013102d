/*
 * Programs that are linked for 4K pages
 *
 * The kernel maps a segment only if its offset and its address agree modulo
 * 64K.  So the machine copies such a program to a memfd, at offsets that do
 * agree, and has the kernel execute the copy.  The memfd's name holds the
 * program's path, so that /proc/self/exe and maps can show that instead.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "elf-image.h"

#define STAND_IN_NAME "subprot-4k:"
#define COMM_SIZE 16
#define SCRIPT_LINE_SIZE 256

/* The layout of the call's buffer during the exec of a copy */
typedef struct ExecWindow {
    char name[COMM_SIZE];
    char empty_path[16];
    char line[SCRIPT_LINE_SIZE];    /* a script's "#!" line */
    uint8_t arguments[];
} ExecWindow;

#define EMPTY_PATH (CALL_WINDOW + offsetof(ExecWindow, empty_path))

#define LINUX_X_OK 1
#define LINUX_PR_SET_NAME 15
#define LINUX_S_ISUID_OR_GID 06000

/* Whether the kernel cannot map these segments, but could map a copy */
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

        /*
         * Copy only if the segments are in order and aligned to 4K, and the
         * first one includes the headers.
         */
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

/*
 * Change the headers to the copy's offsets: each byte's offset is its distance
 * from the start of the first page.  Keep the true offset in p_paddr, which is
 * unused, for mapping_restore_headers().
 */
static void shift_headers(Call *call, void *bytes)
{
    vaddr first = first_address(call, bytes);
    Elf64_Ehdr *header = bytes;

    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        Elf64_Phdr *raw = image_raw_header(call, bytes, i);
        vaddr address = MAX(call_swap64(call, raw->p_vaddr), first);

        raw->p_paddr = raw->p_offset;
        raw->p_offset = call_swap64(call, address - page_floor(first));
    }
    header->e_shoff = header->e_shnum = header->e_shstrndx = 0;
}

typedef struct Restoring {
    uint64_t header;
} Restoring;

/*
 * Put the true offsets back: gdb relocates a program only if the headers in
 * memory match those in its file.
 */
static ROUTINE(restore_headers, Restoring)
{
    uint8_t *bytes = call_buffer(call);

    BEGIN;
    if (!(mapping_at(call, v->header) & MAPPING_MAPPED) ||
        !call_try_read(call, v->header, bytes, SUBPAGE)) {
        RETURN(0);
    }
    call->flags |= CALL_PRIVILEGED;
    TRY(headers_opened, mapping_widen(call, v->header, LINUX_PROT_RW));
    COPY(call_read(call, v->header, bytes, SUBPAGE));
    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        Elf64_Phdr *raw = image_raw_header(call, bytes, i);

        raw->p_offset = raw->p_paddr;
        raw->p_paddr = raw->p_vaddr;
    }
    COPY(call_write(call, v->header, bytes, SUBPAGE));
    RETURN(0);
}

void mapping_restore_headers(Call *call, vaddr header)
{
    call_subroutine(call, &restore_headers, &(Restoring) { header });
}

typedef struct Copying {
    uint64_t source, copy;      /* descriptors */
    uint64_t index;             /* of a program header */
    uint64_t from, to, end; /* "to" in the copy; the others in the source */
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

static void write_loaded_headers(Call *call, const Copying *v)
{
    call_window(call);
    call_pwrite(call, v->copy, CALL_WINDOW, v->end, v->to);
}

/*
 * Write the ELF header that the kernel reads, at offset 0.  It points to the
 * program headers in the first segment.
 */
static void write_first_header(Call *call, const Copying *v)
{
    Elf64_Ehdr *header = call_window(call);

    header->e_phoff = call_swap64(call,
                                  call_swap64(call, header->e_phoff) + v->to);
    call_pwrite(call, v->copy, CALL_WINDOW, sizeof(*header), 0);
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
    v->end = call_swap64(call, ((Elf64_Ehdr *)bytes)->e_phoff) +
             image_header_count(call, bytes) * sizeof(Elf64_Phdr);
    shift_headers(call, bytes);
    TRY(copy_headers_loaded, write_loaded_headers(call, v));
    TRY(copy_headers_written, write_first_header(call, v));
    RETURN(0);
}

typedef struct Relaying {
    uint64_t directory, path, flags;
    uint64_t source, size;
    int64_t copy;
} Relaying;

static uint64_t copy_size(Call *call, void *bytes)
{
    vaddr end = 0;

    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        Elf64_Phdr h = image_header(call, bytes, i);

        end = is_loaded(&h) ? h.p_vaddr + h.p_filesz : end;
    }
    return subpage_ceil(end) - page_floor(first_address(call, bytes));
}

static void create_copy(Call *call)
{
    g_autofree char *name = g_strconcat(STAND_IN_NAME, call->result ? "" :
                                        (char *)call_buffer(call), NULL);

    proc_create_memfd(call, name);
}

static ROUTINE(make_copy, Relaying)
{
    BEGIN;
    TRY(copy_size_allowed, proc_check_file_size(call, v->size));
    AWAIT(copy_named, proc_read_descriptor(call, v->source));
    TRY(copy_created, create_copy(call));
    v->copy = call->result;
    AWAIT(copy_made, call_subroutine(call, &copy_segments,
                                     &(Copying) { v->source, v->copy }));
    if (call->result) {
        AWAIT(copy_abandoned, call_kernel(call, NR_close, v->copy));
        RETURN(-LINUX_ENOMEM);
    }
    RETURN(v->copy);
}

/*
 * The address of the path, for a request.  An interpreter's path is kept in the
 * call's text, and copied to the window each time: requests overwrite that.
 */
static vaddr path_of(Call *call, const Relaying *v)
{
    if (v->path == CALL_WINDOW && call->text) {
        g_strlcpy(call_window(call), call_text(call)->str, CALL_WINDOW_SIZE);
    }
    return v->path;
}

static void stat_program(Call *call, const Relaying *v)
{
    call_stat(call, v->directory, v->path, v->flags);
    path_of(call, v);
}

static void reopen(Call *call, int fd)
{
    snprintf(call_window(call), CALL_WINDOW_SIZE, "/proc/thread-self/fd/%d",
             fd);
    call_kernel(call, NR_openat, LINUX_AT_FDCWD, CALL_WINDOW, LINUX_O_CLOEXEC);
}

/* Split a script's first line into the call's text: a path, and an argument. */
static void take_script_line(Call *call, const char *bytes)
{
    g_autofree char *line = g_strndup(bytes + 2, SCRIPT_LINE_SIZE - 3);
    size_t length;

    line[strcspn(line, "\n")] = '\0';
    length = strcspn(g_strstrip(line), " \t");
    if (length && call_add_text(call, line, length) &&
        call_add_text(call, "", 1)) {
        g_strchug(line + length);
        call_add_text(call, line + length, strlen(line + length));
    }
}

/*
 * Returns the descriptor of a new copy if the file needs one, and else an
 * error.  For a script, it leaves the interpreter in the call's text.
 */
static ROUTINE(copy_if_needed, Relaying)
{
    char *bytes = call_buffer(call);

    BEGIN;

    /*
     * Open only a regular file: opening a device or a FIFO has side effects.
     * Leave set-ID programs to the kernel too.
     */
    TRY(relay_kind_known, stat_program(call, v));
    if ((call_stat_mode(call) & (LINUX_S_IFMT | LINUX_S_ISUID_OR_GID)) !=
        LINUX_S_IFREG) {
        RETURN(-LINUX_EINVAL);
    }
    TRY(relay_allowed, call_kernel(call, NR_faccessat2, v->directory,
                                   path_of(call, v), LINUX_X_OK, v->flags));
    AWAIT(relay_opened,
          call_kernel(call, NR_openat, v->directory, path_of(call, v),
                      LINUX_O_CLOEXEC | LINUX_O_NONBLOCK));
    if (call->result == -LINUX_ENOENT && v->flags & LINUX_AT_EMPTY_PATH) {
        AWAIT(relay_reopened, reopen(call, v->directory));
    }
    if (linux_failed(call->result)) {
        RETURN(call->result);
    }
    v->source = call->result;
    v->copy = -LINUX_EINVAL;

    AWAIT(relay_headers_read, read_headers(call, v->source));
    if (!call->text && !memcmp(bytes, "#!", 2)) {
        take_script_line(call, bytes);
    } else if (needs_copy(call, bytes)) {
        v->size = copy_size(call, bytes);
        AWAIT(relay_copied, call_subroutine(call, &make_copy, v));
        v->copy = call->result;
    }
    AWAIT(relay_closed, call_kernel(call, NR_close, v->source));
    if (v->copy < 0 && v->size) {
        return call_refuse(call, LINUX_ENOMEM, "a program that is linked for "
                           "4K pages, with no descriptor or room for its copy");
    }
    RETURN(v->copy);
}

/*
 * Within COPY(): build a script's argv in the buffer, as the kernel would: the
 * interpreter, its argument, the script's path, and @rest from its second entry
 * on.  Sets call->result to -ENOMEM if they do not fit.
 */
static bool write_script_arguments(Call *call, const Relaying *v, vaddr rest)
{
    ExecWindow *window = call_buffer(call);
    const vaddr line = CALL_WINDOW + offsetof(ExecWindow, line);
    size_t size = call_long_size(call);
    size_t first = strlen(call_text(call)->str) + 1;
    uint8_t *at = window->arguments,
            *end = (uint8_t *)window + CALL_WINDOW_SIZE;

    memcpy(window->line, call_text(call)->str,
           MIN(call_text(call)->len, SCRIPT_LINE_SIZE - 1));
    call_put_long(call, at, line);
    if (first < call_text(call)->len) {
        at += size;
        call_put_long(call, at, line + first);
    }
    at += size;
    if (rest && !call_read(call, rest, at, size)) {
        return false;
    }
    rest = call_get_long(call, at) ? rest : 0;
    call_put_long(call, at, v->path);
    while (rest && call_get_long(call, at) && at + size < end) {
        rest += size;
        at += size;
        if (!call_read(call, rest, at, size)) {
            return false;
        }
    }
    call->result = rest && call_get_long(call, at) ? -LINUX_ENOMEM : 0;
    return true;
}

static void write_name(Call *call, const Relaying *v)
{
    ExecWindow *window = call_buffer(call);
    g_autofree char *name = call_try_read_string(call, v->path) &&
                            *window->name ?
                            g_path_get_basename(call_buffer(call)) : NULL;

    memset(window, 0, CALL_WINDOW_SIZE);
    g_strlcpy(window->name, name ?: "", COMM_SIZE);
}

/*
 * Replace call->made with an execveat of a copy, if the program or the script's
 * interpreter needs one.  If no copy is made, the program's own exec stands.
 */
static ROUTINE(relay_program, Relaying)
{
    const uint64_t *args = call->made.args + (call->made.number == NR_execveat);
    vaddr arguments = args[1];

    BEGIN;
    AWAIT(relay_program_tried, call_subroutine(call, &copy_if_needed, v));
    if (call->text && (int)v->directory == LINUX_AT_FDCWD) {
        AWAIT(relay_interpreter_tried,
              call_subroutine(call, &copy_if_needed,
                              &(Relaying) { LINUX_AT_FDCWD, CALL_WINDOW }));
    }
    if (linux_failed(call->result)) {
        RETURN(0);
    }
    v->copy = call->result;

    POINT(relay_arguments_read);
    write_name(call, v);
    if (call->text) {
        COPY(write_script_arguments(call, v, arguments));
        if (call->result) {
            AWAIT(relay_abandoned, call_kernel(call, NR_close, v->copy));
            return call_refuse(call, LINUX_ENOMEM, "a script with over 450 "
                               "arguments, whose interpreter needs 4K pages");
        }
        arguments = CALL_WINDOW + offsetof(ExecWindow, arguments);
    }
    call->made = (Syscall) {
        NR_execveat,
        { v->copy, EMPTY_PATH, arguments, args[2], LINUX_AT_EMPTY_PATH }
    };
    RETURN(0);
}

void mapping_relay_program(Call *call)
{
    const uint64_t *args = call->made.args;
    Relaying program = { args[0], args[1], args[4] };

    if (call->made.number == NR_execve) {
        program = (Relaying) { LINUX_AT_FDCWD, args[0] };
    }
    call_subroutine(call, &relay_program, &program);
}

bool exec_is_of_copy(const Call *call)
{
    return call->flags & CALL_INSIDE && call->made.number == NR_execveat &&
           call->made.args[1] == EMPTY_PATH;
}

void mapping_name_copy(Call *call)
{
    if (*((ExecWindow *)call_window(call))->name) {
        call_kernel(call, NR_prctl, LINUX_PR_SET_NAME, CALL_WINDOW);
    }
}

bool mapping_mend_path(char *path)
{
    const char *prefix = "/memfd:" STAND_IN_NAME, *suffix = " (deleted)";

    if (!g_str_has_prefix(path, prefix) || !g_str_has_suffix(path, suffix)) {
        return false;
    }
    path[strlen(path) - strlen(suffix)] = '\0';
    memmove(path, path + strlen(prefix), strlen(path) - strlen(prefix) + 1);
    return true;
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
