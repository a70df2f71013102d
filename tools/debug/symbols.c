/*
 * Names and source lines for the addresses in a guest's process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dwarf.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "debug.h"

#define DEBUG_ROOT "/usr/lib/debug"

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

/*
 * Look for separate debugging information where gdb does. libdw calls this a
 * second time for the common file that dwz has split off.
 */
static int find_debuginfo(Dwfl_Module *module, void **guest, const char *name,
                          Dwarf_Addr base, const char *file, const char *link,
                          GElf_Word crc, char **found)
{
    g_autofree char *directory = g_path_get_dirname(name);
    g_autofree char *by_id = path_by_build_id(module);
    g_autofree char *beside = g_canonicalize_filename(link ?: "", directory);
    g_autofree char *below = g_build_filename(directory, ".debug", link, NULL);
    const char *const paths[] = { beside, below, crc || !link ? by_id : "" };

    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++) {
        g_autofree char *host = guest_host_path(*guest, paths[i]);

        if (host && strcmp(paths[i], name) &&
            g_file_test(host, G_FILE_TEST_IS_REGULAR)) {
            *found = strdup(paths[i]);
            return open(host, O_RDONLY | O_CLOEXEC);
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

Dwfl_Module *symbols_add_file(Dwfl *dwfl, Guest *guest, const char *path,
                              int fd, uint64_t base)
{
    Dwfl_Module *module =
        dwfl_report_elf(dwfl, path, path, dup(fd), base, false);
    void **data;

    if (module) {
        dwfl_module_info(module, &data, NULL, NULL, NULL, NULL, NULL, NULL);
        *data = guest;
    }
    return module;
}

static void move_to_call_site(Function *function, Dwarf_Die *unit,
                              Dwarf_Die *inlined)
{
    Dwarf_Word file = 0, line = 0;
    Dwarf_Attribute attribute;
    Dwarf_Files *files;

    dwarf_formudata(dwarf_attr(inlined, DW_AT_call_file, &attribute), &file);
    dwarf_formudata(dwarf_attr(inlined, DW_AT_call_line, &attribute), &line);
    function->file = dwarf_getsrcfiles(unit, &files, NULL) ? NULL :
                     dwarf_filesrc(files, file, NULL, NULL);
    function->line = line;
    function->name = NULL;
}

GArray *symbols_functions(Dwfl_Module *module, uint64_t pc)
{
    GArray *functions = g_array_new(false, false, sizeof(Function));
    g_autofree Dwarf_Die *innermost = NULL, *scopes = NULL;
    Dwfl_Line *line = dwfl_module_getsrc(module, pc);
    Function function = { .directory = dwfl_line_comp_dir(line) };
    Dwarf_Addr bias;
    Dwarf_Die *unit = dwfl_module_addrdie(module, pc, &bias);
    int count = unit && dwarf_getscopes(unit, pc - bias, &innermost) > 0 ?
                dwarf_getscopes_die(innermost, &scopes) : 0;

    function.file = dwfl_lineinfo(line, NULL, &function.line, NULL, NULL, NULL);
    for (int i = 0; i < count && !function.name; i++) {
        int tag = dwarf_tag(&scopes[i]);

        if (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine) {
            function.name = dwarf_diename(&scopes[i]);
        }
        if (tag == DW_TAG_inlined_subroutine) {
            g_array_append_val(functions, function);
            move_to_call_site(&function, unit, &scopes[i]);
        }
    }
    function.name = function.name ?: dwfl_module_addrname(module, pc);
    return g_array_append_val(functions, function);
}

bool symbols_describe(Dwfl *dwfl, uint64_t pc, GString *text)
{
    Dwfl_Module *module = dwfl_addrmodule(dwfl, pc);
    g_autoptr(GArray) functions = module ? symbols_functions(module, pc) : NULL;
    const Function *function = NULL;
    const char *file;
    Dwarf_Addr start;

    if (!module) {
        g_string_append_printf(text, "\n    in ?? (0x%" PRIx64 ")", pc);
        return false;
    }
    file = dwfl_module_info(module, NULL, &start, NULL, NULL, NULL, NULL, NULL);
    for (size_t i = 0; i < functions->len; i++) {
        function = &g_array_index(functions, Function, i);
        g_string_append_printf(text, "\n    in %s", function->name ?: "??");
        if (function->file) {
            g_string_append_printf(text, " at %s:%d", function->file,
                                   function->line);
        } else {
            g_string_append_printf(text, " (%s+0x%" PRIx64 ")", file,
                                   pc - start);
        }
    }
    return function && !g_strcmp0(function->name, "main");
}
