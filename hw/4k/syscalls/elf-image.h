/*
 * The headers of a 64-bit ELF file, as the call's buffer holds them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_ELF_IMAGE_H
#define SUBPROT_4K_ELF_IMAGE_H

#include "elf.h"
#include "syscalls.h"

/*
 * The number of program headers.  0 unless this is a 64-bit ELF file in the
 * process's byte order, with all of them in its first 4K.
 */
static inline unsigned image_header_count(Call *call, const void *bytes)
{
    const Elf64_Ehdr *header = bytes;
    bool little = call->flags & CALL_LITTLE_ENDIAN;
    uint64_t offset = call_swap64(call, header->e_phoff);
    unsigned count = little ? le16_to_cpu(header->e_phnum) :
                              be16_to_cpu(header->e_phnum);

    return !memcmp(header->e_ident, ELFMAG, SELFMAG) &&
           header->e_ident[EI_CLASS] == ELFCLASS64 &&
           header->e_ident[EI_DATA] == (little ? ELFDATA2LSB : ELFDATA2MSB) &&
           offset < SUBPAGE && !(offset % sizeof(uint64_t)) &&
           count <= (SUBPAGE - offset) / sizeof(Elf64_Phdr) ? count : 0;
}

static inline Elf64_Phdr *image_raw_header(Call *call, void *bytes, unsigned i)
{
    uint64_t offset = call_swap64(call, ((Elf64_Ehdr *)bytes)->e_phoff);

    return (Elf64_Phdr *)((uint8_t *)bytes + offset) + i;
}

/* A copy of program header @i, in the host's byte order */
static inline Elf64_Phdr image_header(Call *call, void *bytes, unsigned i)
{
    Elf64_Phdr header = *image_raw_header(call, bytes, i);

    header.p_type = call_swap32(call, header.p_type);
    header.p_flags = call_swap32(call, header.p_flags);
    call_swap64s(call, (uint8_t *)&header + offsetof(Elf64_Phdr, p_offset),
                 sizeof(header) - offsetof(Elf64_Phdr, p_offset));
    return header;
}

static inline bool is_loaded(const Elf64_Phdr *header)
{
    return header->p_type == PT_LOAD && header->p_filesz &&
           header->p_filesz <= header->p_memsz &&
           (header->p_vaddr | header->p_memsz) < SUBPROT_USER_END;
}

#endif
