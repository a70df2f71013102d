/*
 * What an ELF file is for, and what it needs
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elf.h>

#include "base.h"
#include "elf-layout.h"

typedef struct Image {
    const char *bytes;
    size_t size;
    Elf64_Ehdr header;
} Image;

static bool read_at(const Image *image, uint64_t offset, void *out, size_t size)
{
    if (offset > image->size || size > image->size - offset) {
        return false;
    }
    memcpy(out, image->bytes + offset, size);
    return true;
}

static char *string_at(const Image *image, uint64_t offset)
{
    offset = MIN(offset, image->size);
    return g_strndup(image->bytes + offset,
                     MIN(image->size - offset, PATH_MAX));
}

static bool read_segment(const Image *image, unsigned i, Elf64_Phdr *segment)
{
    return i < image->header.e_phnum &&
           read_at(image, image->header.e_phoff + i * sizeof(*segment), segment,
                   sizeof(*segment));
}

static uint64_t file_offset(const Image *image, uint64_t address)
{
    Elf64_Phdr segment;

    for (unsigned i = 0; read_segment(image, i, &segment); i++) {
        if (segment.p_type == PT_LOAD &&
            address - segment.p_vaddr < segment.p_filesz) {
            return address - segment.p_vaddr + segment.p_offset;
        }
    }
    return image->size;
}

static void read_dynamic(const Image *image, uint64_t start, Binary *elf)
{
    uint64_t strings = image->size;
    Elf64_Dyn entry;

    for (int pass = 0; pass < 2; pass++) {
        for (uint64_t at = start; read_at(image, at, &entry, sizeof(entry)) &&
                                  entry.d_tag != DT_NULL; at += sizeof(entry)) {
            uint64_t value = entry.d_un.d_val;

            if (entry.d_tag == DT_STRTAB) {
                strings = file_offset(image, value);
            } else if (pass && entry.d_tag == DT_NEEDED) {
                g_ptr_array_add(elf->needed, string_at(image, strings + value));
            } else if (pass && (entry.d_tag == DT_RUNPATH ||
                                entry.d_tag == DT_RPATH)) {
                g_free(elf->search_path);
                elf->search_path = string_at(image, strings + value);
            }
        }
    }
}

static void find_mentions(const Image *image, uint64_t start, uint64_t size,
                          GPtrArray *names)
{
    const char *at = image->bytes + MIN(start, image->size);
    const char *end = at + MIN(size, image->size - (at - image->bytes));

    while ((at = memmem(at, end - at, "lib", 3))) {
        bool is_start = at == image->bytes + start || !at[-1];
        g_autofree char *name = is_start ? string_at(image, at - image->bytes) :
                                           NULL;

        if (name && strstr(name, ".so") && !strchr(name, '/')) {
            g_ptr_array_add(names, g_steal_pointer(&name));
        }
        at++;
    }
}

/* The mapping of an ELF file, which @image points into; or NULL */
static GMappedFile *map_image(const char *path, Image *image)
{
    g_autofree char *head = file_head(path);
    g_autoptr(GMappedFile) file = head && g_str_has_prefix(head, ELFMAG) ?
                                  g_mapped_file_new(path, false, NULL) : NULL;

    if (!file) {
        return NULL;
    }
    image->bytes = g_mapped_file_get_contents(file);
    image->size = g_mapped_file_get_length(file);
    return read_at(image, 0, &image->header, sizeof(image->header)) ?
           g_steal_pointer(&file) : NULL;
}

GPtrArray *binary_mentions(const char *path)
{
    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);
    Image image;
    g_autoptr(GMappedFile) file = map_image(path, &image);
    Elf64_Shdr section;
    unsigned i = 0;

    if (!file) {
        return names;
    }

    /* Leave out code and debugging data, which make up most of a file. */
    for (; i < image.header.e_shnum &&
           read_at(&image, image.header.e_shoff + i * sizeof(section), &section,
                   sizeof(section)); i++) {
        if (section.sh_type == SHT_PROGBITS &&
            (section.sh_flags & (SHF_ALLOC | SHF_EXECINSTR)) == SHF_ALLOC) {
            find_mentions(&image, section.sh_offset, section.sh_size, names);
        }
    }
    if (!i) {
        find_mentions(&image, 0, image.size, names);
    }
    return names;
}

static const char *foreign_architecture(const Elf64_Ehdr *header)
{
    bool little = header->e_ident[EI_DATA] == ELFDATA2LSB;

    switch (little ? header->e_machine : GUINT16_FROM_BE(header->e_machine)) {
    case EM_PPC64:
        return little ? NULL : "big-endian ppc64";
    case EM_PPC:
        return "32-bit PowerPC";
    case EM_X86_64:
        return "x86-64";
    case EM_386:
        return "i386";
    case EM_AARCH64:
        return "AArch64";
    case EM_ARM:
        return "Arm";
    case EM_RISCV:
        return "RISC-V";
    case EM_S390:
        return "s390";
    default:
        return "another architecture";
    }
}

Binary *binary_read(const char *path)
{
    Image image;
    g_autoptr(GMappedFile) file = map_image(path, &image);
    ElfLayout layout = { 0 };
    Elf64_Phdr segment;
    Binary *elf;

    if (!file) {
        return NULL;
    }
    elf = g_new0(Binary, 1);
    elf->needed = g_ptr_array_new_with_free_func(g_free);
    elf->foreign = foreign_architecture(&image.header);
    if (elf->foreign) {
        elf->is_kernel = memmem(image.bytes, image.size, "Linux version ", 14);
        return elf;
    }

    elf->is_kernel = image.header.e_entry >> 63;
    for (unsigned i = 0; read_segment(&image, i, &segment); i++) {
        if (segment.p_type == PT_INTERP && !elf->interpreter) {
            elf->interpreter = string_at(&image, segment.p_offset);
        } else if (segment.p_type == PT_DYNAMIC && !elf->is_kernel) {
            read_dynamic(&image, segment.p_offset, elf);
        }
        elf->is_loadable |= segment.p_type == PT_LOAD;
        elf_layout_add(&layout, &segment);
    }
    if (layout.fault == ELF_SEGMENTS_UNALIGNED && !elf->is_kernel) {
        elf->misfit = elf_fault_text(layout.fault);
    }
    elf->is_library = !elf->interpreter && elf->needed->len;
    return elf;
}

void binary_free(Binary *elf)
{
    g_ptr_array_unref(elf->needed);
    g_free(elf->interpreter);
    g_free(elf->search_path);
    g_free(elf);
}
