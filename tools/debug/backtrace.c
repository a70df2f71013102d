/*
 * Unwind the stacks that the guest has saved at a crash or a timeout
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "debug.h"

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
    Guest *guest;
    GArray *records;
    GuestFiles *files;
    bool several;
    GString *text;

    /* The process that is being described */
    size_t first, end;
    Dwfl *dwfl;
    StackThread thread;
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
        symbols_add_file(u->dwfl, u->guest, path, fd, base);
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

static int describe_frame(Dwfl_Frame *frame, void *opaque)
{
    Unwinder *u = opaque;
    bool is_exact;
    Dwarf_Addr pc;

    if (u->frames++ == MAX_FRAMES) {
        g_string_append(u->text, "\n    ...");
        return DWARF_CB_ABORT;
    }
    return !dwfl_frame_pc(frame, &pc, &is_exact) ||
           symbols_describe(u->dwfl, pc - (is_exact ? 0 : INSTRUCTION_SIZE),
                            u->text) ? DWARF_CB_ABORT : DWARF_CB_OK;
}

static void describe_process(Unwinder *u)
{
    static const Dwfl_Thread_Callbacks callbacks = {
        no_next_thread, get_thread, read_memory, set_registers,
    };
    const Record *process = record_at(u, u->first);
    g_autoptr(GArray) maps = parse_maps(process);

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
                                   g_strchomp(u->thread.name),
                                   process->head.value);
        }
        if (!is_code(maps, u->thread.pc)) {
            /* A call through a bad pointer makes no frame: unwind from LR. */
            symbols_describe(u->dwfl, u->thread.pc, u->text);
            u->thread.pc = u->thread.link - INSTRUCTION_SIZE;
        }
        u->frames = 0;
        dwfl_getthread_frames(u->dwfl, 1, describe_frame, u);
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
    Unwinder u = { guest, .files = files, .several = several, .text = lines };

    guest_fetch(guest, path, saved, MAX_SAVED);
    u.records = records = parse_records(saved);
    for (size_t i = 0; i < records->len; i++) {
        if (record_at(&u, i)->head.type == STACK_PROCESS) {
            g_autoptr(GArray) maps = parse_maps(record_at(&u, i));

            visit_files(&u, maps, open_file);
        }
    }
    described = guest_files_read(files, describe_all, &u, error);
    g_string_append(text, described ?: "");
    return described;
}
