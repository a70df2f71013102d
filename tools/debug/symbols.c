/*
 * Names and source lines for the addresses in a guest's process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elfutils/libdwelf.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#include "internal.h"

#define DEBUG_ROOT "/usr/lib/debug"

/* What is kept with each Dwfl_Module */
typedef struct ModuleData {
    GuestFiles *files;
    GoTables go;
} ModuleData;

static char *path_by_build_id(Dwfl_Module *module)
{
    const unsigned char *id;
    GElf_Addr ignored;
    int length = dwfl_module_build_id(module, &id, &ignored);
    GString *path = g_string_new(DEBUG_ROOT "/.build-id/");

    for (int i = 0; i < length; i++) {
        g_string_append_printf(path, "%s%02x", i == 1 ? "/" : "", id[i]);
    }
    return g_string_free(g_string_append(path, ".debug"), false);
}

/* Whether @fd is of the module's own build: by the build ID, or else the CRC */
static bool belongs_to(Dwfl_Module *module, int fd, GElf_Word crc)
{
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    const unsigned char *wanted;
    const void *id = NULL, *bytes;
    GElf_Addr ignored;
    int length = dwfl_module_build_id(module, &wanted, &ignored);
    size_t size = 0;
    bool matches;

    if (elf && length > 0) {
        matches = dwelf_elf_gnu_build_id(elf, &id) == length &&
                  !memcmp(id, wanted, length);
    } else {
        bytes = elf_rawfile(elf, &size);
        matches = bytes && crc32_z(0, bytes, size) == crc;
    }
    elf_end(elf);
    return matches;
}

/*
 * Look for separate debugging information where gdb does. libdw calls this a
 * second time for the common file that dwz has split off.
 */
static int find_debuginfo(Dwfl_Module *module, void **data, const char *name,
                          Dwarf_Addr base, const char *file, const char *link,
                          GElf_Word crc, char **found)
{
    g_autofree char *directory = g_path_get_dirname(name);
    g_autofree char *by_id = path_by_build_id(module);
    g_autofree char *beside = g_canonicalize_filename(link ?: "", directory);
    g_autofree char *below = g_build_filename(directory, ".debug", link, NULL);
    g_autofree char *mirrored = g_strconcat(DEBUG_ROOT, beside, NULL);
    bool is_first = crc || !link;
    const char *const paths[] = {
        is_first ? by_id : "", beside, below, mirrored,
    };

    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++) {
        g_autofree char *host =
            guest_files_host_path(((ModuleData *)*data)->files, paths[i]);
        g_autofree char *shown = printable(paths[i], -1, false);
        int fd = host && strcmp(paths[i], name) &&
                 g_file_test(host, G_FILE_TEST_IS_REGULAR) ?
                 open(host, O_RDONLY | O_CLOEXEC) : -1;

        if (fd >= 0 && (!is_first || belongs_to(module, fd, crc))) {
            *found = strdup(paths[i]);
            return readable_by_libdw(fd);
        }
        if (fd >= 0) {
            note("%s is from another build, and so is not used", shown);
            close(fd);
        }
    }
    return -1;
}

Dwfl *symbols_begin(void)
{
    static const Dwfl_Callbacks callbacks = {
        .find_debuginfo = find_debuginfo,
    };

    return dwfl_begin(&callbacks);
}

static ModuleData **data_of(Dwfl_Module *module)
{
    void **data;

    dwfl_module_info(module, &data, NULL, NULL, NULL, NULL, NULL, NULL);
    return (ModuleData **)data;
}

Dwfl_Module *symbols_add_file(Dwfl *dwfl, GuestFiles *files, const char *path,
                              int fd, uint64_t base)
{
    int own = readable_by_libdw(dup(fd));
    Dwfl_Module *module = dwfl_report_elf(dwfl, path, path, own, base, false);

    if (module) {
        *data_of(module) = guest_files_allocate(files, sizeof(ModuleData));
        (*data_of(module))->files = files;
    } else {
        close(own);
    }
    return module;
}

GArray *symbols_functions(Dwfl_Module *module, uint64_t pc)
{
    GArray *functions = g_array_new(false, false, sizeof(Function));
    GoTables *go = &(*data_of(module))->go;
    Dwarf_Addr bias;
    Elf *elf = dwfl_module_getelf(module, &bias);
    const char *symbol;
    Function *last;

    if (elf && !go->elf) {
        go_find_tables(elf, go);
    }
    if (elf && go_add_functions(go, pc - bias, functions)) {
        return functions;
    }
    dwarf_add_functions(module, pc, functions);
    last = &g_array_index(functions, Function, functions->len - 1);
    symbol = dwfl_module_addrname(module, pc);
    last->symbol = last->symbol ?: symbol;
    last->name = last->name ?: demangled(symbol);
    return functions;
}
