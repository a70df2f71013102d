/*
 * Unwind the stacks that the guest has saved at a crash or a timeout
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "debug.h"
#include "walk/walk.h"

#define MAX_SAVED (64 << 20)
#define MAX_FRAMES 64
#define DWARF_LINK_REGISTER 65

typedef struct Record {
    StackRecord head;
    const char *data;
} Record;

typedef struct Mapping {
    uint64_t start, end, offset;
    bool is_code;
    char *path;
} Mapping;

typedef struct Unwinder {
    GArray *records;
    GuestFiles *files;
    bool several;
    GString *text;

    /* The process that is being described */
    size_t first, end;
    uint64_t pid;
    const GArray *maps;
    Dwfl *dwfl;

    /* Its thread */
    StackThread thread;
    const Record *script, *callers;
    int frames;
} Unwinder;

typedef void FileVisitor(Unwinder *u, const char *path, uint64_t base);

static const Record *record_at(const Unwinder *u, size_t index)
{
    return &g_array_index(u->records, Record, index);
}

static GArray *parse_records(const GString *saved)
{
    GArray *records = g_array_new(false, false, sizeof(Record));
    Record record;

    for (size_t at = 0; saved->len - at >= sizeof(record.head);
         at += record.head.length) {
        memcpy(&record.head, saved->str + at, sizeof(record.head));
        at += sizeof(record.head);
        record.data = saved->str + at;
        if (record.head.length > saved->len - at) {
            break;
        }
        g_array_append_val(records, record);
    }
    return records;
}

static void clear_mapping(gpointer mapping)
{
    g_free(((Mapping *)mapping)->path);
}

static GArray *parse_maps(const Record *process)
{
    g_autofree char *text = g_strndup(process->data, process->head.length);
    GArray *maps = g_array_new(false, false, sizeof(Mapping));
    char *rest;

    g_array_set_clear_func(maps, clear_mapping);
    for (char *line = strtok_r(text, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        char rights[5] = "";
        Mapping mapping;
        int path = 0;

        sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64 " %*s %*u %n",
               &mapping.start, &mapping.end, rights, &mapping.offset, &path);
        if (path) {
            mapping.is_code = rights[2] == 'x';
            mapping.path = g_strdup(line + path);
            g_array_append_val(maps, mapping);
        }
    }
    return maps;
}

static bool is_code(const GArray *maps, uint64_t address)
{
    for (size_t i = 0; i < maps->len; i++) {
        const Mapping *mapping = &g_array_index(maps, Mapping, i);

        if (address >= mapping->start && address < mapping->end) {
            return mapping->is_code;
        }
    }
    return false;
}

/* Visit each file that has code in the process, with its load address. */
static void visit_files(Unwinder *u, const GArray *maps, FileVisitor *visit)
{
    const Mapping *first = NULL;

    for (size_t i = 0; i < maps->len; i++) {
        const Mapping *mapping = &g_array_index(maps, Mapping, i);

        first = *mapping->path && !mapping->offset ? mapping : first;
        if (mapping->is_code && first && !strcmp(first->path, mapping->path)) {
            visit(u, first->path, first->start);
            first = NULL;
        }
    }
}

static void open_file(Unwinder *u, const char *path, uint64_t base)
{
    guest_files_fetch(u->files, path);
}

static const Record *find_memory(const Unwinder *u, uint64_t address,
                                 size_t length)
{
    for (size_t i = u->first; i < u->end; i++) {
        const StackRecord *head = &record_at(u, i)->head;

        if (head->type == STACK_MEMORY && head->length >= length &&
            address - head->value <= head->length - length) {
            return record_at(u, i);
        }
    }
    return NULL;
}

static void report_file(Unwinder *u, const char *path, uint64_t base)
{
    const Record *vdso = strcmp(path, "[vdso]") ? NULL :
                                                  find_memory(u, base, 1);
    int fd = vdso ? anonymous_file(vdso->data, vdso->head.length, NULL) :
                    guest_files_descriptor(u->files, path);

    if (fd >= 0) {
        symbols_add_file(u->dwfl, u->files, path, fd, base);
    }
}

static bool read_memory(Dwfl *dwfl, Dwarf_Addr address, Dwarf_Word *word,
                        void *opaque)
{
    const Record *record = find_memory(opaque, address, sizeof(*word));

    if (record) {
        memcpy(word, record->data + (address - record->head.value),
               sizeof(*word));
    }
    return record;
}

static pid_t no_next_thread(Dwfl *dwfl, void *opaque, void **thread)
{
    return 0;
}

static bool get_thread(Dwfl *dwfl, pid_t tid, void *opaque, void **thread)
{
    *thread = opaque;
    return true;
}

static bool set_registers(Dwfl_Thread *state, void *opaque)
{
    const StackThread *thread = &((Unwinder *)opaque)->thread;

    dwfl_thread_state_register_pc(state, thread->pc);
    return dwfl_thread_state_registers(state, 0, G_N_ELEMENTS(thread->gpr),
                                       thread->gpr) &&
           dwfl_thread_state_registers(state, DWARF_LINK_REGISTER, 1,
                                       &thread->link);
}

/* Append a line for each function at @pc; return whether to go on. */
static bool describe_place(Unwinder *u, uint64_t pc)
{
    Dwfl_Module *module = dwfl_addrmodule(u->dwfl, pc);
    g_autoptr(GArray) functions = NULL;
    const Function *function = NULL;
    const char *file = NULL;
    Dwarf_Addr start, end = 0;

    if (u->frames++ == MAX_FRAMES) {
        g_string_append(u->text, "\n    ...");
        return false;
    }
    if (module) {
        file = dwfl_module_info(module, NULL, &start, &end, NULL, NULL, NULL,
                                NULL);
    }
    if (pc >= end) {
        g_autofree char *name = perf_map_find(u->files, u->pid, pc);

        g_string_append_printf(u->text, "\n    in %s (0x%" PRIx64 ")",
                               name ?: "??", pc);
        return true;
    }
    functions = symbols_functions(module, pc);
    for (size_t i = 0; i < functions->len; i++) {
        function = &g_array_index(functions, Function, i);
        g_string_append_printf(u->text, "\n    in %s",
                               function->name ?: function->symbol ?: "??");
        if (function->file) {
            g_string_append_printf(u->text, " at %s:%d", function->file,
                                   function->line);
        } else {
            g_string_append_printf(u->text, " (%s+0x%" PRIx64 ")", file,
                                   pc - start);
        }
    }
    return function && !symbol_is_main(function->symbol) &&
           !(u->script && symbol_runs_script(function->symbol));
}

/* A JIT's frames may have no back chain, and then lead to mere data. */
static int describe_frame(Dwfl_Frame *frame, void *opaque)
{
    Unwinder *u = opaque;
    bool is_exact;
    Dwarf_Addr pc;

    return dwfl_frame_pc(frame, &pc, &is_exact) &&
           (is_exact || is_code(u->maps, pc - INSTRUCTION_SIZE)) &&
           describe_place(u, pc - (is_exact ? 0 : INSTRUCTION_SIZE)) ?
           DWARF_CB_OK : DWARF_CB_ABORT;
}

/* The function at @pc of a Go program */
static const char *go_function(Unwinder *u, uint64_t pc)
{
    Dwfl_Module *module = dwfl_addrmodule(u->dwfl, pc);
    g_autoptr(GArray) all = module ? symbols_functions(module, pc) : NULL;

    return all ? g_array_index(all, Function, all->len - 1).symbol : NULL;
}

/* Skip LR if it is left over from a call that the function has made. */
static void describe_callers(Unwinder *u)
{
    uint64_t pc = u->thread.pc;
    bool goes_on = describe_place(u, pc);

    for (size_t at = 0; goes_on && u->callers->head.length - at >= sizeof(pc);
         at += sizeof(pc)) {
        memcpy(&pc, u->callers->data + at, sizeof(pc));
        pc -= INSTRUCTION_SIZE;
        if (at || go_function(u, pc) != go_function(u, u->thread.pc)) {
            goes_on = describe_place(u, pc);
        }
    }
}

static void describe_script(Unwinder *u)
{
    ScriptFrame frame;

    for (size_t at = 0; u->script->head.length - at >= sizeof(frame);
         at += sizeof(frame)) {
        memcpy(&frame, u->script->data + at, sizeof(frame));
        g_string_append_printf(u->text, "\n    in %.*s",
                               (int)sizeof(frame.function), frame.function);
        if (*frame.file) {
            g_string_append_printf(u->text, " at %.*s:%" PRIu32,
                                   (int)sizeof(frame.file), frame.file,
                                   frame.line);
        }
    }
}

/* The record of this type that belongs to the thread at @index, or NULL */
static const Record *find_part(const Unwinder *u, size_t index, unsigned type)
{
    while (++index < u->end && record_at(u, index)->head.type != STACK_THREAD) {
        if (record_at(u, index)->head.type == type) {
            return record_at(u, index);
        }
    }
    return NULL;
}

static bool has_unwind_table(Unwinder *u, uint64_t pc)
{
    Dwfl_Module *module = dwfl_addrmodule(u->dwfl, pc);
    bool found = false;

    for (int i = 0; module && !found && i < 2; i++) {
        Dwarf_Addr bias;
        Dwarf_CFI *table = i ? dwfl_module_dwarf_cfi(module, &bias) :
                               dwfl_module_eh_cfi(module, &bias);
        g_autofree Dwarf_Frame *frame = NULL;

        found = table && !dwarf_cfi_addrframe(table, pc - bias, &frame);
    }
    return found;
}

/*
 * libdw goes wrong if the innermost code has no table, as in glibc's clone() or
 * after a call through a bad pointer.  So make that step here.  Code that has
 * made a frame has saved its return address in word 2 of the caller's.
 */
static void leave_tableless_code(Unwinder *u)
{
    StackThread *thread = &u->thread;
    uint64_t caller = 0, saved = 0, next = thread->link - INSTRUCTION_SIZE;

    read_memory(u->dwfl, thread->gpr[1], &caller, u);
    read_memory(u->dwfl, caller + 2 * sizeof(caller), &saved, u);
    if (is_code(u->maps, thread->pc)) {
        if (has_unwind_table(u, thread->pc)) {
            return;
        }
        if (saved == thread->link || !has_unwind_table(u, next)) {
            next = saved - INSTRUCTION_SIZE;
            if (!has_unwind_table(u, next)) {
                return;
            }
            thread->gpr[1] = caller;
        }
    }
    describe_place(u, thread->pc);
    thread->pc = next;
}

static void describe_thread(Unwinder *u, size_t index)
{
    u->script = find_part(u, index, STACK_SCRIPT);
    u->callers = find_part(u, index, STACK_CALLERS);
    u->frames = 0;
    if (u->callers) {
        describe_callers(u);
    } else {
        leave_tableless_code(u);
        dwfl_getthread_frames(u->dwfl, 1, describe_frame, u);
    }
    if (u->script) {
        describe_script(u);
    }
}

static void describe_process(Unwinder *u)
{
    static const Dwfl_Thread_Callbacks callbacks = {
        no_next_thread, get_thread, read_memory, set_registers,
    };
    const Record *process = record_at(u, u->first);
    g_autoptr(GArray) maps = parse_maps(process);

    u->pid = process->head.value;
    u->maps = maps;
    u->dwfl = symbols_begin();
    visit_files(u, maps, report_file);
    dwfl_report_end(u->dwfl, NULL, NULL);
    dwfl_attach_state(u->dwfl, NULL, 1, &callbacks, u);
    for (size_t i = u->first; i < u->end; i++) {
        const Record *record = record_at(u, i);

        if (record->head.type != STACK_THREAD ||
            record->head.length != sizeof(u->thread)) {
            continue;
        }
        memcpy(&u->thread, record->data, sizeof(u->thread));
        u->thread.name[sizeof(u->thread.name) - 1] = '\0';
        if (u->several) {
            g_string_append_printf(u->text, "\n  thread %" PRIu64 " (%s) of "
                                   "process %" PRIu64 ":", record->head.value,
                                   g_strchomp(u->thread.name), u->pid);
        }
        describe_thread(u, i);
    }
    dwfl_end(u->dwfl);
}

static void describe_all(void *opaque, int output)
{
    Unwinder *u = opaque;

    for (u->first = 0; u->first < u->records->len; u->first = u->end) {
        g_autofree char *shown = NULL;

        u->end = u->first + 1;
        while (u->end < u->records->len &&
               record_at(u, u->end)->head.type != STACK_PROCESS) {
            u->end++;
        }
        describe_process(u);
        shown = printable(u->text->str, -1, true);
        dprintf(output, "%s", shown);
        g_string_truncate(u->text, 0);
    }
}

bool backtrace_append(Guest *guest, const char *path, bool several,
                      GString *text, GError **error)
{
    g_autoptr(GString) saved = g_string_new(NULL), lines = g_string_new(NULL);
    g_autoptr(GuestFiles) files = guest_files_new(guest);
    g_autoptr(GArray) records = NULL;
    g_autofree char *described = NULL;
    Unwinder u = { .files = files, .several = several, .text = lines };

    guest_fetch(guest, path, saved, MAX_SAVED);
    u.records = records = parse_records(saved);
    for (size_t i = 0; i < records->len; i++) {
        if (record_at(&u, i)->head.type == STACK_PROCESS) {
            g_autoptr(GArray) maps = parse_maps(record_at(&u, i));

            visit_files(&u, maps, open_file);
            perf_map_fetch(files, record_at(&u, i)->head.value);
        }
    }
    described = guest_files_read(files, describe_all, &u, error);
    g_string_append(text, described ?: "");
    return described;
}
