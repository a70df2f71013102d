/*
 * Whether an ELF file is laid out for 64K pages
 *
 * subprot-run includes this too, so it needs nothing of QEMU's.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_ELF_LAYOUT_H
#define SUBPROT_ELF_LAYOUT_H

#define ELF_GNU_RELRO 0x6474e552

#define ELF_PAGE 0x10000
#define ELF_SMALL_PAGE 0x1000

#define ELF_SEGMENT_ADVICE "link it with -Wl,-z,max-page-size=65536"

/* Which of these two options aligns RELRO depends on the linker's version. */
#define ELF_RELRO_ADVICE ELF_SEGMENT_ADVICE ",-z,common-page-size=65536"

/* Worse faults have higher numbers. */
typedef enum ElfFault {
    ELF_FITS,
    ELF_FITS_BY_CHANCE,     /* it fits, but a p_align is below 64K */
    ELF_RELRO_UNALIGNED,
    ELF_SEGMENTS_UNALIGNED,
} ElfFault;

/* All zero to begin with; pass it each program header in order. */
typedef struct ElfLayout {
    uint64_t end;           /* of the last PT_LOAD */
    ElfFault fault;
} ElfLayout;

static inline void elf_layout_add(ElfLayout *layout, const Elf64_Phdr *header)
{
    uint64_t start = header->p_vaddr, end = start + header->p_memsz;
    ElfFault fault = ELF_FITS;

    if (header->p_type == PT_LOAD) {
        /*
         * mmap cannot map a shifted segment, and one that shares a page with
         * the previous segment would replace that page.
         */
        bool is_shifted = header->p_filesz &&
                          (start - header->p_offset) % ELF_PAGE;
        bool shares_page = layout->end > start - start % ELF_PAGE;

        fault = is_shifted || shares_page ? ELF_SEGMENTS_UNALIGNED :
                header->p_align < ELF_PAGE ? ELF_FITS_BY_CHANCE : ELF_FITS;
        layout->end = end;
    } else if (header->p_type == ELF_GNU_RELRO &&
               end % ELF_PAGE && !(end % ELF_SMALL_PAGE)) {
        /*
         * The loader rounds the end down, and leaves the rest writable.  Go's
         * linker does not align the end for any page size.
         */
        fault = ELF_RELRO_UNALIGNED;
    }
    layout->fault = fault > layout->fault ? fault : layout->fault;
}

/* A description of @fault, worded to follow the file's name */
static inline const char *elf_fault_text(ElfFault fault)
{
    return fault == ELF_SEGMENTS_UNALIGNED ?
           "has segments that are aligned for 4K pages only; "
           ELF_SEGMENT_ADVICE : fault == ELF_RELRO_UNALIGNED ?
           "has a RELRO segment that ends at a 4K boundary, so its end stays "
           "writable; " ELF_RELRO_ADVICE :
           "is linked for 4K pages, and fits 64K ones by chance; "
           ELF_SEGMENT_ADVICE;
}

#endif
