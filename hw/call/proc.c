/*
 * Subroutines that ask the guest's /proc about the calling process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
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

#define LONGEST_LINE (17 * KiB)
#define SHORTEST_MEAN_LINE 20

/*
 * Check the lengths of the lines: the guest can mount anything at /proc, and a
 * file of tiny lines would take much host memory once split.
 */
static bool is_plausible(const GString *text)
{
    size_t lines = 0, length = 0;

    for (size_t i = 0; i < text->len && length < LONGEST_LINE; i++) {
        lines += text->str[i] == '\n';
        length = text->str[i] == '\n' ? 0 : length + 1;
    }
    return length < LONGEST_LINE && lines <= text->len / SHORTEST_MEAN_LINE;
}

GStrv proc_split_lines(const GString *text)
{
    return g_strsplit(text && is_plausible(text) ? text->str : "", "\n", 0);
}

const char *proc_stat_field(const GString *text, int number)
{
    /* The second field is the name, in brackets, and can have any bytes. */
    const char *field = text ? strrchr(text->str, ')') : NULL;

    for (int i = 2; i < number && field; i++) {
        field = strchr(field + 1, ' ');
    }
    return field ? field + 1 : NULL;
}

bool proc_parse_line(char *text, ProcLine *line)
{
    int name = 0;

    *line = (ProcLine) { 0 };
    if (g_ascii_isupper(*text) ||
        sscanf(text, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64 " %15s %" SCNu64
               " %n", &line->start, &line->end, line->rights, &line->offset,
               line->device, &line->inode, &name) != 6) {
        return false;
    }
    line->name = text + name;
    return name && !((line->start | line->end) % SUBPAGE) &&
           line->start < line->end && line->end <= SUBPROT_USER_END;
}

typedef struct VmaSearch {
    ProcVma vma;
    uint64_t address, fd;
    uint64_t kept;      /* bytes of an unfinished line, at the buffer's start */
} VmaSearch;

/*
 * Search the complete lines of @text.  If one is the VMA, move its name to the
 * start of @text and return PROC_VMA_* bits.  Otherwise move the unfinished
 * last line there, and return 0.
 */
static int search_lines(VmaSearch *v, char *text)
{
    char *line = text, *newline;
    ProcLine vma;

    for (; (newline = strchr(line, '\n')); line = newline + 1) {
        *newline = '\0';
        if (proc_parse_line(line, &vma) && vma.end > v->address) {
            v->vma = (ProcVma) { vma.start, vma.end, vma.offset };
            memmove(text, vma.name, newline - vma.name + 1);
            return PROC_VMA_FOUND |
                   (vma.rights[1] == 'w' ? PROC_VMA_WRITABLE : 0) |
                   (vma.rights[3] == 's' ? PROC_VMA_SHARED : 0);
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
COLLECTED(find_vma)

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
