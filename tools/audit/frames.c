/*
 * Names and source lines for the frames of the audit's reports
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <unistd.h>

#include "internal.h"

typedef struct Work {
    GuestFiles *files;
    json_object *reports;
    GHashTable *sessions;       /* of Dwfl, by the guest's path */
} Work;

/* @path is NULL for code that is in no file. */
typedef void FrameVisitor(Work *work, json_object *report, json_object *frame,
                          const char *path, bool is_return);

static void visit_frames(Work *work, FrameVisitor *visit)
{
    for (size_t i = 0; i < length_of(work->reports); i++) {
        json_object *report = json_object_array_get_idx(work->reports, i);
        json_object *frames = member(report, "frames");

        for (size_t j = 0; j < length_of(frames); j++) {
            json_object *frame = json_object_array_get_idx(frames, j);
            const char *escaped = text_of(frame, "file-escaped");
            g_autofree char *path = escaped ?
                                    g_uri_unescape_string(escaped, NULL) :
                                    g_strdup(text_of(frame, "file"));

            if (json_object_is_type(frame, json_type_object)) {
                visit(work, report, frame, path, j > 0);
            }
        }
    }
}

static void open_file(Work *work, json_object *report, json_object *frame,
                      const char *path, bool is_return)
{
    if (path) {
        guest_files_fetch(work->files, path);
    }
    if (!path || guest_files_descriptor(work->files, path) < 0) {
        perf_map_fetch(work->files, number_of(report, "pid"));
    }
}

static bool offset_to_address(Dwfl_Module *module, uint64_t *place)
{
    Dwarf_Addr bias;
    Elf *elf = dwfl_module_getelf(module, &bias);
    GElf_Phdr segment;

    for (int i = 0; elf && gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_LOAD &&
            *place - segment.p_offset < segment.p_filesz) {
            *place += segment.p_vaddr - segment.p_offset + bias;
            return true;
        }
    }
    return false;
}

static Dwfl_Module *module_of(Work *work, const char *path)
{
    Dwfl_Module *module = g_hash_table_lookup(work->sessions, path);
    int fd = guest_files_descriptor(work->files, path);

    if (!module && fd >= 0) {
        Dwfl *dwfl = symbols_begin();

        module = symbols_add_file(dwfl, work->files, path, fd, 0);
        dwfl_report_end(dwfl, NULL, NULL);
        g_hash_table_insert(work->sessions, g_strdup(path), module);
    }
    return module;
}

static void set_place(json_object *object, const Function *function)
{
    const char *base = function->file && *function->file == '/' ? "/" :
                       function->directory;
    g_autofree char *path = function->file && base && *base == '/' ?
        g_canonicalize_filename(function->file, base) : NULL;

    if (function->file) {
        set_text(object, "source", function->file);
        set_text(object, "source-path", path);
        json_object_object_add(object, "line",
                               json_object_new_int(function->line));
    }
}

/* The frame's code is at @address in @module. */
static void find_buffer(json_object *buffer, Dwfl_Module *module,
                        uint64_t address, uint64_t pc)
{
    bool is_local = json_object_get_boolean(member(buffer, "on-stack"));
    Function variable;

    if (member(buffer, "size") && !member(buffer, "source") &&
        symbols_find_variable(
            module, address,
            is_local ? 0 : number_of(buffer, "address") - pc + address,
            number_of(buffer, "size"), &variable)) {
        set_text(buffer, "symbol", variable.symbol);
        set_place(buffer, &variable);
    }
}

static void symbolize(Work *work, json_object *report, json_object *frame,
                      const char *path, bool is_return)
{
    uint64_t back = is_return * INSTRUCTION_SIZE;
    uint64_t address = number_of(frame, "offset") - back;
    uint64_t pc = number_of(frame, "pc") - back;
    Dwfl_Module *module = path ? module_of(work, path) : NULL;
    g_autoptr(GArray) functions = NULL;
    const Function *real;
    json_object *list;

    if (!module || !offset_to_address(module, &address)) {
        g_autofree char *name = perf_map_find(work->files,
                                              number_of(report, "pid"), pc);

        set_text(frame, "symbol", name);
        return;
    }
    functions = symbols_functions(module, address);
    real = &g_array_index(functions, Function, functions->len - 1);
    set_text(frame, "symbol",
             dwfl_module_addrname(module, address) ?: real->symbol);
    set_text(frame, "name", real->name);
    set_place(frame, &g_array_index(functions, Function, 0));
    find_buffer(member(report, "buffer"), module, address, pc);
    if (functions->len == 1) {
        return;
    }
    list = json_object_new_array();
    for (size_t i = 0; i < functions->len; i++) {
        const Function *function = &g_array_index(functions, Function, i);
        json_object *item = json_object_new_object();

        set_text(item, "symbol", function->symbol);
        set_text(item, "name", function->name);
        set_place(item, function);
        json_object_array_add(list, item);
    }
    json_object_object_add(frame, "functions", list);
}

static void symbolize_all(void *opaque, int output)
{
    Work *work = opaque;

    work->sessions = g_hash_table_new(g_str_hash, g_str_equal);
    visit_frames(work, symbolize);
    json_object_to_fd(output, work->reports, JSON_C_TO_STRING_PLAIN);
}

json_object *findings_symbolize(GuestFiles *files, json_object *reports,
                                GError **error)
{
    Work work = { files, reports };
    g_autofree char *text = NULL;
    json_object *result;

    if (!length_of(reports)) {
        return json_object_get(reports);
    }
    visit_frames(&work, open_file);
    text = guest_files_read(files, symbolize_all, &work, error);
    if (!text) {
        return NULL;
    }
    result = json_tokener_parse(text);
    if (length_of(result) != length_of(reports)) {
        json_object_put(result);
        return json_object_get(reports);
    }
    return result;
}

static bool same_text(json_object *a, json_object *b, const char *key)
{
    return text_of(a, key) && !g_strcmp0(text_of(a, key), text_of(b, key));
}

static json_object *function_in(json_object *frame, json_object *place)
{
    static const char *const keys[] = {
        "file", "offset", "pc", "symbol", "name", "source", "source-path",
        "line",
    };
    json_object *function = json_object_new_object();

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        json_object *value = member(i < 3 ? frame : place, keys[i]);

        if (value) {
            json_object_object_add(function, keys[i], json_object_get(value));
        }
    }
    return function;
}

static void add_script(json_object *functions, json_object *script)
{
    for (size_t i = 0; i < length_of(script); i++) {
        json_object *frame = json_object_array_get_idx(script, i);
        json_object *function = function_in(NULL, frame);
        const char *source = text_of(frame, "source");

        set_text(function, "file", source);
        set_text(function, "source-path",
                 source && *source == '/' ? source : NULL);
        json_object_array_add(functions, function);
    }
}

json_object *finding_functions(json_object *report)
{
    json_object *script = member(report, "script");
    json_object *frames = member(report, "frames");
    json_object *functions = json_object_new_array();

    for (size_t i = 0; i < length_of(frames); i++) {
        json_object *frame = json_object_array_get_idx(frames, i);
        json_object *inlined = member(frame, "functions");

        /*
         * The second frame is from LR.  Skip it if it is in the first frame's
         * function: LR is then left over from a call that this function has
         * made.
         */
        if (i == 1 &&
            same_text(frame, json_object_array_get_idx(frames, 0), "symbol")) {
            continue;
        }
        for (size_t j = 0; j < MAX(length_of(inlined), 1); j++) {
            json_object_array_add(functions, function_in(frame, !inlined ?
                                  frame : json_object_array_get_idx(inlined,
                                                                    j)));
        }
        if (symbol_is_main(text_of(frame, "symbol")) ||
            (script && symbol_runs_script(text_of(frame, "symbol")))) {
            break;
        }
    }
    add_script(functions, script);
    return functions;
}

bool is_go_runtime(json_object *function)
{
    static GRegex *packages;
    const char *symbol = text_of(function, "symbol");

    if (!packages) {
        packages = g_regex_new(
            "^(runtime|syscall|internal/[\\w/]+|runtime/internal/\\w+|"
            "(vendor/)?golang\\.org/x/sys/unix)\\.[A-Za-z(]", G_REGEX_RAW, 0,
            NULL);
    }
    return symbol && g_regex_match(packages, symbol, 0, NULL) &&
           !g_str_has_suffix(text_of(function, "source") ?: "", ".c");
}

json_object *finding_culprit(json_object *functions)
{
    json_object *fallback = NULL;

    for (size_t i = 0; i < length_of(functions); i++) {
        json_object *function = json_object_array_get_idx(functions, i);
        const char *path = text_of(function, "source-path");

        if (is_go_runtime(function)) {
            continue;
        }
        if (path && !path_is_within(path, "/usr") &&
            g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
            return function;
        }
        fallback = fallback ?: text_of(function, "source") ? function : NULL;
    }
    return fallback;
}
