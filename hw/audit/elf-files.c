/*
 * The ELF files that a process loads or executes
 *
 * The kernel and the loader may refuse a file before they map any of it.  So a
 * program is read before its exec, and a library as the loader reads it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "elf.h"
#include "qobject/qlist.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "elf-files.h"
#include "elf-layout.h"
#include "history.h"
#include "origin.h"
#include "report.h"

/* What glibc's and musl's 64-bit loaders read of a library first */
#define GLIBC_HEADER_READ 832
#define MUSL_HEADER_READ 960

/* As in Linux: a program, and five interpreters */
#define MAX_EXEC_FILES 6

#define LINUX_O_NOCTTY 0400
#define LINUX_O_NONBLOCK 04000

bool elf_may_be_header_read(const Syscall *made)
{
    return made->args[2] == GLIBC_HEADER_READ ||
           made->args[2] == MUSL_HEADER_READ;
}

/*
 * Judge the layout of an ELF file whose first @size bytes are in the call's
 * buffer.  If it has a PT_INTERP, set *@interpreter to that segment's offset.
 */
static ElfFault find_fault(Call *call, int64_t size, uint64_t *interpreter)
{
    const uint8_t *bytes = call_buffer(call);
    bool is_little = bytes[EI_DATA] == ELFDATA2LSB;
    ElfLayout layout = { 0 };
    Elf64_Ehdr file;
    Elf64_Phdr header;
    uint64_t at;

    memcpy(&file, bytes, sizeof(file));
    size = MIN(size, (int64_t)CALL_WINDOW_SIZE);
    if (size < (int64_t)sizeof(file) || memcmp(bytes, ELFMAG, SELFMAG) ||
        bytes[EI_CLASS] != ELFCLASS64 ||
        is_little != !!(call->flags & CALL_LITTLE_ENDIAN) ||
        lduw_he_p(&file.e_machine) != (is_little ? cpu_to_le16(EM_PPC64) :
                                                   cpu_to_be16(EM_PPC64))) {
        return ELF_FITS;
    }
    at = call_swap64(call, file.e_phoff);
    for (unsigned count = is_little ? le16_to_cpu(file.e_phnum) :
                                      be16_to_cpu(file.e_phnum);
         count && at <= size - sizeof(header); count--, at += sizeof(header)) {
        memcpy(&header, bytes + at, sizeof(header));
        header.p_type = call_swap32(call, header.p_type);
        call_swap64s(call, &header.p_offset,
                     sizeof(header) - offsetof(Elf64_Phdr, p_offset));
        elf_layout_add(&layout, &header);
        if (header.p_type == PT_INTERP) {
            *interpreter = header.p_offset;
        }
    }
    return layout.fault;
}

typedef struct ElfFile {
    uint64_t fd;
    uint64_t fault;
} ElfFile;

static ROUTINE(complain_of_file, ElfFile)
{
    Event *event = call_event(call);

    BEGIN;
    if (v->fault == ELF_FITS || audit_of(call->space)->filters) {
        RETURN(0);
    }
    TRY(audit_elf_named, proc_read_descriptor(call, v->fd));
    if (event) {
        event->complaint = complaint_new(
            v->fault == ELF_FITS_BY_CHANCE ? LEVEL_NOTE : LEVEL_FINDING,
            v->fault == ELF_RELRO_UNALIGNED ? "elf-relro" : "elf-segments",
            "the file %s", elf_fault_text(v->fault));
        complaint_put_path(event->complaint, "file", call_buffer(call));
        qdict_put_str(event->complaint, "call",
                      call->made.number == NR_read ? "load" : "execve");
        qdict_put(event->complaint, "args", qlist_new());
    }
    RETURN(0);
}

static ROUTINE(check_read, NoVariables)
{
    int64_t size = call_event(call) ? call_event(call)->result : 0;

    BEGIN;
    if (size <= 0) {
        RETURN(0);
    }
    TRY(audit_elf_read, audit_fetch(call, call->made.args[1], size));
    TAIL(call_subroutine(call, &complain_of_file, &(ElfFile) {
        call->made.args[0], find_fault(call, size, &(uint64_t) { 0 })
    }));
}

void elf_check_read(Call *call)
{
    call_routine(call, &check_read);
}

/*
 * Judge a file that exec would load, of which the buffer has @size bytes.  Then
 * leave there the name of its interpreter, which is empty if it has none.
 */
static ElfFault judge_program(Call *call, int64_t size)
{
    char *bytes = call_buffer(call);
    uint64_t at = 0;
    ElfFault fault = find_fault(call, size, &at);

    size = MIN(MAX(size, 0), CALL_WINDOW_SIZE - 1);
    bytes[size] = '\0';
    if (g_str_has_prefix(bytes, "#!")) {
        at = 2 + strspn(bytes + 2, " \t");
        bytes[at + strcspn(bytes + at, " \t\n")] = '\0';
    }
    at = at && at < size ? at : size;
    memmove(bytes, bytes + at, size + 1 - at);
    return fault;
}

static void open_program(Call *call, uint64_t directory, vaddr path)
{
    call_window(call);
    call_kernel(call, NR_openat, directory, path,
                LINUX_O_CLOEXEC | LINUX_O_NONBLOCK | LINUX_O_NOCTTY);
}

typedef struct Executed {
    ElfFile file;
    uint64_t count;     /* files checked so far */
} Executed;

static ROUTINE(check_exec, Executed)
{
    const uint64_t *args = call->made.args;
    bool is_at = call->made.number == NR_execveat;
    char *name = call_buffer(call);

    BEGIN;
    AWAIT(audit_program_opened,
          open_program(call, is_at ? args[0] : LINUX_AT_FDCWD, args[is_at]));
    if (call->result == -LINUX_ENOENT && is_at &&
        args[4] & LINUX_AT_EMPTY_PATH) {
        sprintf(name, "/proc/thread-self/fd/%" PRIu32, (uint32_t)args[0]);
        AWAIT(audit_program_reopened,
              open_program(call, LINUX_AT_FDCWD, CALL_WINDOW));
    }
    while (!linux_failed(call->result)) {
        v->file.fd = call->result;
        call_window(call);
        AWAIT(audit_program_read,
              call_pread(call, v->file.fd, CALL_WINDOW, CALL_WINDOW_SIZE, 0));
        v->file.fault = judge_program(call, call->result);
        AWAIT(audit_program_judged,
              call_subroutine(call, &complain_of_file, &v->file));
        AWAIT(audit_program_closed, call_kernel(call, NR_close, v->file.fd));
        if (v->file.fault != ELF_FITS || !*name ||
            ++v->count >= MAX_EXEC_FILES) {
            break;
        }
        AWAIT(audit_interpreter_opened,
              open_program(call, LINUX_AT_FDCWD, CALL_WINDOW));
    }
    RETURN(0);
}

void elf_check_exec(Call *call)
{
    call_routine(call, &check_exec);
}
