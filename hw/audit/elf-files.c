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

#define LINUX_O_NOCTTY 0400
#define LINUX_O_NONBLOCK 04000

bool elf_may_be_header_read(const Syscall *made)
{
    return made->args[2] == GLIBC_HEADER_READ ||
           made->args[2] == MUSL_HEADER_READ;
}

/* For the first @size bytes of a file, which are in the call's buffer */
static ElfFault find_fault(Call *call, int64_t size)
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
    if (v->fault == ELF_FITS || audit_of(call->space)->is_filtered) {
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
        call->made.args[0], find_fault(call, size)
    }));
}

void elf_check_read(Call *call)
{
    call_routine(call, &check_read);
}

static ROUTINE(check_exec, ElfFile)
{
    const uint64_t *args = call->made.args;
    bool has_directory = call->made.number == NR_execveat;

    BEGIN;
    TRY(audit_program_opened,
        call_kernel(call, NR_openat, has_directory ? args[0] : LINUX_AT_FDCWD,
                    args[has_directory],
                    LINUX_O_CLOEXEC | LINUX_O_NONBLOCK | LINUX_O_NOCTTY));
    v->fd = call->result;
    call_window(call);
    AWAIT(audit_program_read,
          call_pread(call, v->fd, CALL_WINDOW, CALL_WINDOW_SIZE, 0));
    v->fault = find_fault(call, call->result);
    AWAIT(audit_program_judged, call_subroutine(call, &complain_of_file, v));
    AWAIT(audit_program_closed, call_kernel(call, NR_close, v->fd));
    RETURN(0);
}

void elf_check_exec(Call *call)
{
    call_routine(call, &check_exec);
}
