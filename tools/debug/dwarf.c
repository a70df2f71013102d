/*
 * Functions, lines and variables from DWARF
 *
 * libdw's own look-ups need .debug_aranges, which clang does not write, and
 * pass over the namespaces in which clang and rustc define functions.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dwarf.h>

#include "internal.h"

#define MAX_DEPTH 200

#define FOR_EACH_CHILD(child, parent)                                       \
    for (Dwarf_Die child, *more = dwarf_child(parent, &child) ? NULL : &child; \
         more; more = dwarf_siblingof(&child, &child) ? NULL : &child)

/* With -gsplit-dwarf, @lines is the skeleton, and @tree is in the .dwo file. */
typedef struct Unit {
    Dwarf_Die lines, tree;
    Dwarf_Addr bias;
    const char *directory;
} Unit;

static const char *text_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;

    return dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
}

static bool find_unit(Dwfl_Module *module, uint64_t pc, Unit *unit)
{
    Dwarf *dwarf = dwfl_module_getdwarf(module, &unit->bias);
    Dwarf_Die *die = &unit->lines;
    Dwarf_CU *cu = NULL;
    uint8_t type = 0;
    bool is_found = dwarf && dwarf_addrdie(dwarf, pc - unit->bias, die) &&
                    dwarf_haspc(die, pc - unit->bias) > 0;

    while (dwarf && !is_found &&
           !dwarf_get_units(dwarf, cu, &cu, NULL, NULL, die, NULL)) {
        is_found = dwarf_haspc(die, pc - unit->bias) > 0;
    }
    if (!is_found) {
        return false;
    }
    dwarf_cu_info(die->cu, NULL, &type, NULL, &unit->tree, NULL, NULL, NULL);
    if (type != DW_UT_skeleton || !unit->tree.cu) {
        unit->tree = *die;
    }
    unit->directory = text_of(die, DW_AT_comp_dir);
    return true;
}

/* Append the entries below @parent whose code has @pc, innermost first. */
static bool find_scopes(Dwarf_Die *parent, uint64_t pc, GArray *scopes,
                        int depth)
{
    FOR_EACH_CHILD(child, parent) {
        bool is_inside = depth < MAX_DEPTH &&
                         find_scopes(&child, pc, scopes, depth + 1);

        if (dwarf_haspc(&child, pc) > 0) {
            g_array_append_val(scopes, child);
            return true;
        }
        if (is_inside) {
            return true;
        }
    }
    return false;
}

static GArray *scopes_at(Unit *unit, uint64_t pc)
{
    GArray *scopes = g_array_new(false, false, sizeof(Dwarf_Die));

    find_scopes(&unit->tree, pc - unit->bias, scopes, 0);
    return scopes;
}

/* The place that two attributes of @die give, as a file's number and a line */
static Function place_of(Unit *unit, Dwarf_Die *die, unsigned file_name,
                         unsigned line_name)
{
    Function place = { .directory = unit->directory };
    Dwarf_Word file = 0, line = 0;
    Dwarf_Attribute attribute;
    Dwarf_Files *files;

    dwarf_formudata(dwarf_attr_integrate(die, file_name, &attribute), &file);
    dwarf_formudata(dwarf_attr_integrate(die, line_name, &attribute), &line);
    if (!dwarf_getsrcfiles(&unit->lines, &files, NULL)) {
        place.file = dwarf_filesrc(files, file, NULL, NULL);
    }
    place.line = line;
    return place;
}

void dwarf_add_functions(Dwfl_Module *module, uint64_t pc, GArray *functions)
{
    g_autoptr(GArray) scopes = NULL;
    Function function = { 0 };
    Dwarf_Line *line;
    Unit unit;

    if (!find_unit(module, pc, &unit)) {
        g_array_append_val(functions, function);
        return;
    }
    line = dwarf_getsrc_die(&unit.lines, pc - unit.bias);
    function.directory = unit.directory;
    function.file = dwarf_linesrc(line, NULL, NULL);
    dwarf_lineno(line, &function.line);
    scopes = scopes_at(&unit, pc);
    for (size_t i = 0; i < scopes->len && !function.symbol; i++) {
        Dwarf_Die *scope = &g_array_index(scopes, Dwarf_Die, i);
        int tag = dwarf_tag(scope);

        if (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine) {
            function.symbol = dwarf_diename(scope);
            function.name = demangled(text_of(scope, DW_AT_linkage_name));
        }
        if (tag == DW_TAG_inlined_subroutine) {
            g_array_append_val(functions, function);
            function = place_of(&unit, scope, DW_AT_call_file, DW_AT_call_line);
        }
    }
    g_array_append_val(functions, function);
}

static bool has_address(Dwarf_Die *variable, uint64_t address)
{
    Dwarf_Attribute location, indexed;
    Dwarf_Addr own = 0;
    Dwarf_Op *op;
    size_t count;

    if (!dwarf_attr(variable, DW_AT_location, &location) ||
        dwarf_getlocation(&location, &op, &count) || count != 1) {
        return false;
    }
    return op->atom == DW_OP_addr ? op->number == address :
           !dwarf_getlocation_attr(&location, op, &indexed) &&
           !dwarf_formaddr(&indexed, &own) && own == address;
}

static bool find_static(Dwarf_Die *parent, uint64_t address, Dwarf_Die *found,
                        int depth)
{
    FOR_EACH_CHILD(child, parent) {
        if (dwarf_tag(&child) == DW_TAG_variable &&
            has_address(&child, address)) {
            *found = child;
            return true;
        }
        if (depth < MAX_DEPTH &&
            find_static(&child, address, found, depth + 1)) {
            return true;
        }
    }
    return false;
}

static bool has_size(Dwarf_Die *variable, uint64_t size)
{
    Dwarf_Attribute attribute;
    Dwarf_Word own;
    Dwarf_Die type;

    return dwarf_formref_die(dwarf_attr_integrate(variable, DW_AT_type,
                                                  &attribute), &type) &&
           !dwarf_aggregate_size(&type, &own) && own == size;
}

static bool find_only_local(Unit *unit, uint64_t pc, uint64_t size,
                            Dwarf_Die *found)
{
    g_autoptr(GArray) scopes = scopes_at(unit, pc);
    int count = 0;

    for (size_t i = 0; i < scopes->len; i++) {
        FOR_EACH_CHILD(child, &g_array_index(scopes, Dwarf_Die, i)) {
            if (dwarf_tag(&child) == DW_TAG_variable &&
                has_size(&child, size)) {
                *found = child;
                count++;
            }
        }
    }
    return count == 1;
}

bool symbols_find_variable(Dwfl_Module *module, uint64_t pc, uint64_t address,
                           uint64_t size, Function *declaration)
{
    Dwarf_Die die;
    Unit unit;

    if (!find_unit(module, pc, &unit) ||
        !(address ? find_static(&unit.tree, address - unit.bias, &die, 0) :
                    find_only_local(&unit, pc, size, &die))) {
        return false;
    }
    *declaration = place_of(&unit, &die, DW_AT_decl_file, DW_AT_decl_line);
    declaration->symbol = dwarf_diename(&die);
    return true;
}
