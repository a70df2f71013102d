/*
 * Functions and lines from Go's own tables, for Go 1.18 and later
 *
 * "go test" and "go run" leave out symbols and DWARF, but never these.  The
 * structures are those of runtime/symtab.go in Go's source.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

#define MAGIC_1_18 0xfffffff0
#define MAGIC_1_20 0xfffffff1
#define MAX_INLINED 100

/* In pcHeader.  All but the first are offsets from that to a table. */
enum {
    FUNCTION_COUNT = 8, NAMES = 32, UNITS = 40, FILES = 48, VALUES = 56,
    FUNCTIONS = 64,
};

/* In moduledata, which starts with the addresses of pcHeader and of NAMES */
enum { TEXT = 176, FUNCTION_DATA_1_18 = 304, FUNCTION_DATA = 320 };

/* In _func.  The offsets of its other tables follow it. */
enum {
    NAME = 4, FILE_TABLE = 20, LINE_TABLE = 24, TABLE_COUNT = 28, UNIT = 32,
    FUNC_SIZE_1_18 = 40, FUNC_SIZE = 44,
};
enum { PCDATA_INLINE_INDEX = 2, FUNCDATA_INLINE_TREE = 3 };

/* The file's bytes at a linked address, and how many there are */
static const char *bytes_at(const GoTables *t, uint64_t address, size_t *count)
{
    GElf_Phdr segment;

    for (int i = 0; gelf_getphdr(t->elf, i, &segment); i++) {
        uint64_t offset = address - segment.p_vaddr + segment.p_offset;

        if (segment.p_type == PT_LOAD &&
            address - segment.p_vaddr < segment.p_filesz && offset < t->size) {
            *count = t->size - offset;
            return t->image + offset;
        }
    }
    *count = 0;
    return "";
}

/* 0 outside the file */
static uint64_t number_at(const GoTables *t, uint64_t address, size_t size)
{
    size_t count;
    const char *bytes = bytes_at(t, address, &count);
    uint64_t value = 0;

    memcpy(&value, bytes, size <= count ? size : 0);
    return value;
}

static uint64_t table(const GoTables *t, int which)
{
    return t->header + number_at(t, t->header + which, 8);
}

static const char *string_in(const GoTables *t, int which, uint32_t offset)
{
    size_t count;
    const char *text = bytes_at(t, table(t, which) + offset, &count);

    return memchr(text, '\0', count) ? text : NULL;
}

static bool is_gos(Elf *elf)
{
    Elf_Scn *section = NULL;
    GElf_Shdr header;
    size_t names = 0;

    elf_getshdrstrndx(elf, &names);
    while ((section = elf_nextscn(elf, section))) {
        if (gelf_getshdr(section, &header) &&
            !g_strcmp0(elf_strptr(elf, names, header.sh_name),
                       ".go.buildinfo")) {
            return true;
        }
    }
    return false;
}

static bool take_module(GoTables *t, uint64_t module)
{
    uint64_t header = number_at(t, module, 8);
    uint32_t magic = number_at(t, header, 4);

    if ((magic != MAGIC_1_18 && magic != MAGIC_1_20) ||
        number_at(t, module + 8, 8) !=
        header + number_at(t, header + NAMES, 8)) {
        return false;
    }
    t->header = header;
    t->is_before_1_20 = magic == MAGIC_1_18;
    t->text = number_at(t, module + TEXT, 8);
    t->function_data = number_at(t, module + (t->is_before_1_20 ?
                                 FUNCTION_DATA_1_18 : FUNCTION_DATA), 8);
    return true;
}

/* A stripped file has no name for moduledata, so search the writable data. */
void go_find_tables(Elf *elf, GoTables *tables)
{
    GElf_Phdr segment;

    *tables = (GoTables) { elf };
    tables->image = is_gos(elf) ? elf_rawfile(elf, &tables->size) : NULL;
    for (int i = 0; tables->image && gelf_getphdr(elf, i, &segment); i++) {
        for (uint64_t at = -segment.p_vaddr % 8;
             segment.p_type == PT_LOAD && segment.p_flags & PF_W &&
             at < MIN(segment.p_filesz, tables->size); at += 8) {
            if (take_module(tables, segment.p_vaddr + at)) {
                return;
            }
        }
    }
}

static uint32_t take_varint(const GoTables *t, uint64_t *address)
{
    uint32_t value = 0, byte = 0x80;

    for (int shift = 0; shift < 32 && byte & 0x80; shift += 7) {
        byte = number_at(t, (*address)++, 1);
        value |= (byte & 0x7f) << shift;
    }
    return value;
}

/*
 * The value for @offset in a function, or -1.  The table, whose own offset is
 * at @field, has pairs: a change of the value, and a count of instructions.
 */
static int32_t value_at(const GoTables *t, uint64_t field, uint64_t offset)
{
    uint64_t start = number_at(t, field, 4), at = table(t, VALUES) + start;
    uint32_t value = -1;

    for (uint64_t end = 0; start;) {
        uint32_t change = take_varint(t, &at), count = take_varint(t, &at);

        if ((!change && end) || !count) {
            break;
        }
        value += change & 1 ? ~(change >> 1) : change >> 1;
        end += (uint64_t)count * INSTRUCTION_SIZE;
        if (offset < end) {
            return value;
        }
    }
    return -1;
}

/* FUNCTIONS starts with sorted pairs: an entry point, and where its _func is */
static uint64_t find_function(const GoTables *t, uint64_t offset)
{
    uint64_t pairs = table(t, FUNCTIONS), low = 0;
    uint64_t high = number_at(t, t->header + FUNCTION_COUNT, 4);

    if (offset >= number_at(t, pairs + 8 * high, 4)) {
        return 0;
    }
    while (low + 1 < high) {
        uint64_t middle = (low + high) / 2;

        *(offset < number_at(t, pairs + 8 * middle, 4) ? &high : &low) = middle;
    }
    return pairs + number_at(t, pairs + 8 * low + 4, 4);
}

/* Where the inlinedCall for @offset has its name, then its call site; or 0 */
static uint64_t find_inlined(const GoTables *t, uint64_t func, uint64_t offset)
{
    uint64_t end = func + (t->is_before_1_20 ? FUNC_SIZE_1_18 : FUNC_SIZE);
    uint64_t count = number_at(t, func + TABLE_COUNT, 4);
    int64_t index = count <= PCDATA_INLINE_INDEX ? -1 :
                    value_at(t, end + 4 * PCDATA_INLINE_INDEX, offset);
    uint64_t tree = t->function_data +
                    number_at(t, end + 4 * (count + FUNCDATA_INLINE_TREE), 4);

    return index < 0 ? 0 : t->is_before_1_20 ? tree + 20 * index + 12 :
                                               tree + 16 * index + 4;
}

bool go_add_functions(const GoTables *t, uint64_t pc, GArray *functions)
{
    uint64_t func = t->header ? find_function(t, pc - t->text) : 0;
    uint64_t offset = pc - t->text - number_at(t, func, 4), inlined = 1;

    if (!func || value_at(t, func + LINE_TABLE, offset) < 0) {
        return false;
    }
    for (int i = 0; inlined && i < MAX_INLINED; i++) {
        uint32_t file = number_at(t, func + UNIT, 4) +
                        value_at(t, func + FILE_TABLE, offset);
        Function function = {
            .file = string_in(t, FILES,
                              number_at(t, table(t, UNITS) + 4ULL * file, 4)),
            .line = value_at(t, func + LINE_TABLE, offset),
        };

        inlined = find_inlined(t, func, offset);
        function.symbol = string_in(t, NAMES,
                                    number_at(t, inlined ?: func + NAME, 4));
        g_array_append_val(functions, function);
        offset = number_at(t, inlined + 4, 4);
    }
    return true;
}
