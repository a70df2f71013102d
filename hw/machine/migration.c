/*
 * Spaces and calls in snapshots and migration streams
 *
 * They go as one checksummed block of big-endian words, because maps share
 * nodes across spaces.  One function describes each structure for both
 * directions, so the two cannot drift apart.  docs/devel/stream.rst has the
 * format, and the rules for changing it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/crc32c.h"
#include "qemu/error-report.h"
#include "qemu/units.h"
#include "migration/vmstate.h"
#include "subprot/hw/audit/audit.h"
#include "layouts.h"
#include "machine.h"

#define STREAM_VERSION 1

typedef struct Stream {
    GByteArray *bytes;
    bool loading;
    size_t position;
    const char *error;      /* the first; after it, loads give zeros */
    GHashTable *saved_nodes;
    GPtrArray *loaded_nodes;
} Stream;

static bool require(Stream *s, bool condition, const char *error)
{
    if (!condition && !s->error) {
        s->error = error;
    }
    return !s->error;
}

static void move_bytes(Stream *s, void *bytes, size_t length)
{
    if (!s->loading) {
        g_byte_array_append(s->bytes, bytes, length);
    } else if (require(s, length <= s->bytes->len - s->position,
                       "it ends too early")) {
        memcpy(bytes, s->bytes->data + s->position, length);
        s->position += length;
    } else {
        memset(bytes, 0, length);
    }
}

static uint32_t move_32(Stream *s, uint32_t value)
{
    value = cpu_to_be32(value);
    move_bytes(s, &value, sizeof(value));
    return be32_to_cpu(value);
}

static uint64_t move_64(Stream *s, uint64_t value)
{
    uint64_t high = move_32(s, value >> 32);

    return high << 32 | move_32(s, value);
}

/* Of any integer type; booleans take 32 bits. */
#define MOVE(s, field) \
    ((field) = sizeof(field) == 8 ? move_64(s, field) : move_32(s, field))

static void put_word(void *opaque, uint32_t word)
{
    move_32(opaque, word);
}

static bool get_word(void *opaque, uint32_t *word)
{
    *word = move_32(opaque, 0);
    return !((Stream *)opaque)->error;
}

static void move_map(Stream *s, PageMap *map)
{
    if (!s->loading) {
        page_map_save(map, s->saved_nodes, put_word, s);
    } else if (!s->error) {
        require(s, page_map_load(map, s->loaded_nodes, get_word, s),
                "a map is malformed");
    }
}

/* NULL for an empty name, and for one that is unknown */
static const Point *move_point(Stream *s, const Point *point)
{
    char name[MAX_POINT_NAME + 1] = "";
    uint32_t length;

    g_strlcpy(name, point ? point->name : "", sizeof(name));
    length = move_32(s, strlen(name));
    if (!require(s, length <= MAX_POINT_NAME, "a step's name is too long")) {
        return NULL;
    }
    move_bytes(s, name, length);
    return point_find(name);
}

/* A frame, apart from its place in the call */
typedef struct SavedFrame {
    const Point *point;
    uint64_t variables[CALL_WORDS];
} SavedFrame;

static void move_frame(Stream *s, SavedFrame *frame)
{
    const Routine *routine;

    frame->point = move_point(s, frame->point);
    if (!require(s, frame->point, "a call is at an unknown step")) {
        return;
    }
    routine = point_routine(frame->point);
    for (size_t i = 0; i < routine->words && !routine_layout(routine); i++) {
        MOVE(s, frame->variables[i]);
    }
}

/* Where two frames share a word, the inner one's value is the one in use. */
static void pack_frames(const Call *call, SavedFrame *saved, uint64_t *words)
{
    for (unsigned i = 0; i < call->frame_count; i++) {
        const Frame *frame = &call->frames[i];
        const uint8_t *layout = routine_layout(frame->routine);

        saved[i].point = frame->point;
        for (size_t j = 0; j < frame->routine->words; j++) {
            saved[i].variables[j] = call->words[frame->first_word + j];
            if (layout && layout[j] != NOWHERE) {
                words[layout[j]] = saved[i].variables[j];
            }
        }
    }
}

static void unpack_frame(Stream *s, Call *call, const SavedFrame *saved,
                         const uint64_t *words)
{
    const Routine *routine = point_routine(saved->point);
    const uint8_t *layout = routine_layout(routine);
    uint64_t *variables = call_add_frame(call, routine);

    if (require(s, variables, "a call is too deep")) {
        call_top(call)->point = saved->point;
        for (size_t i = 0; i < routine->words; i++) {
            variables[i] = layout ? words[layout[i]] : saved->variables[i];
        }
    }
}

static void move_syscall(Stream *s, Syscall *syscall)
{
    MOVE(s, syscall->number);
    for (int i = 0; i < ARRAY_SIZE(syscall->args); i++) {
        MOVE(s, syscall->args[i]);
    }
}

/* The routines, their variables, and what the innermost is waiting for */
static void move_progress(Stream *s, Call *call)
{
    bool restarts = call->flags & CALL_RESTARTS;
    SavedFrame frames[CALL_MAX_FRAMES] = { }, inner;
    uint64_t words[NOWHERE + 1] = { };
    uint32_t callers = s->loading ? 0 : call->frame_count - 1;

    pack_frames(call, frames, words);
    inner = frames[callers];
    call->restart = move_point(s, restarts ? call->restart : NULL);
    move_frame(s, &inner);
    MOVE(s, callers);
    require(s, callers < CALL_MAX_FRAMES, "a call is too deep");
    for (unsigned i = 0; !s->error && i < callers; i++) {
        move_frame(s, &frames[i]);
    }
    move_syscall(s, &call->request);
    MOVE(s, call->result);
    MOVE(s, words[KEPT]);
    MOVE(s, call->tries);
    for (int i = 0; i < STREAM_WORDS; i++) {
        MOVE(s, words[i]);
    }

    for (unsigned i = 0; s->loading && !s->error && i <= callers; i++) {
        unpack_frame(s, call, i < callers ? &frames[i] : &inner, words);
    }

    /* Calls with these flags never restart: see call_resume(). */
    if (!s->error && restarts &&
        !(call->flags & (CALL_ANY_RETURN | CALL_IN_CHILD | CALL_INSIDE))) {
        require(s, call->restart &&
                point_routine(call->restart) == call_top(call)->routine,
                "a call restarts at an unknown step");
    }
}

static void move_call(Stream *s, Space *space, Call *call)
{
    uint32_t flags = move_32(s, call ? call->flags : 0);

    require(s, !(flags & ~CALL_ALL_FLAGS), "a call has unknown flags");
    call = call ?: call_copy(&(Call) { .flags = flags }, space);
    MOVE(s, call->ticket);
    require(s, is_ticket(call->ticket), "a call has no ticket");
    move_syscall(s, &call->made);
    MOVE(s, call->nip);
    MOVE(s, call->sp);
    MOVE(s, call->tar);
    MOVE(s, call->r31);
    MOVE(s, call->signal_mask);
    move_progress(s, call);
    move_map(s, &call->staged);
    if (move_32(s, !!call->window)) {
        move_bytes(s, call_buffer(call), CALL_WINDOW_SIZE);
    }
    if (move_32(s, space->locker == call)) {
        space->locker = call;
    }
}

static void move_files(Stream *s, Space *space)
{
    uint32_t count = move_32(s, space->files ? space->files->len : 0);

    MOVE(s, space->files_pid);
    if (!count || !require(s, count <= SPACE_MAX_FILES, "too many files")) {
        return;
    }
    space->files = space->files ?: g_array_new(false, true, sizeof(SpaceFile));
    g_array_set_size(space->files, count);
    for (uint32_t i = 0; i < count; i++) {
        SpaceFile *file = &g_array_index(space->files, SpaceFile, i);

        MOVE(s, file->fd);
        MOVE(s, file->owner);
        require(s, file->owner <= TRACK_OWNER, "a file is malformed");
    }
}

/* Return the space, or NULL if it cannot be loaded. */
static Space *move_space(Stream *s, Space *space)
{
    uint32_t context = move_32(s, space ? space->context : 0);
    uint64_t ticket = move_64(s, space ? space->birth_ticket : 0);
    uint32_t calls;
    Call *call;

    if (!space) {
        if (!require(s, context && context < SUBPROT_CONTEXTS &&
                     !(ticket ? space_find_unborn(ticket) :
                                space_find(context)),
                     "a space is out of range, or there twice")) {
            return NULL;
        }
        space = ticket ? space_conceive(context, ticket) : space_get(context);
    }
    MOVE(s, space->by_exec);
    MOVE(s, space->pid);
    if (move_32(s, !!space->parent) && s->loading &&
        require(s, ticket && space_find(context), "a space has no parent")) {
        space_add_child(space_find(context), space, 1);
    }
    MOVE(s, space->starting);
    MOVE(s, space->dormant);
    MOVE(s, space->presumed_dead);
    MOVE(s, space->exiting);
    MOVE(s, space->shared);
    MOVE(s, space->mode_4k);
    MOVE(s, space->may_share);
    for (Layer layer = 0; layer < LAYER_COUNT; layer++) {
        move_map(s, &space->layers.map[layer]);
    }
    MOVE(s, space->faults);
    move_map(s, &space->thread_faults);
    move_files(s, space);

    calls = move_32(s, space->call_count);
    require(s, calls <= SPACE_MAX_CALLS, "a space has too many calls");
    call = QTAILQ_FIRST(&space->calls);
    for (uint32_t i = 0; !s->error && i < calls; i++) {
        move_call(s, space, call);
        call = call ? QTAILQ_NEXT(call, link) : NULL;
    }
    return space;
}

static void move_text(Stream *s, Call *call)
{
    uint32_t length = move_32(s, call->text ? call->text->len + 1 : 0);

    if (length-- && !s->loading) {
        move_bytes(s, call->text->str, length);
    } else if (length != UINT32_MAX &&
               require(s,
                       length <= s->bytes->len - s->position &&
                           call_add_text(call, s->bytes->data + s->position,
                                         length),
                       "a call's text is too long")) {
        s->position += length;
    }
}

static void move_space_4k(Stream *s, Space *space)
{
    Call *call;

    move_map(s, &space->links[0]);
    move_map(s, &space->links[1]);
    move_map(s, &space->left_loose);
    MOVE(s, space->diverts);
    MOVE(s, space->bus_page);
    MOVE(s, space->runs_copy);
    MOVE(s, space->threaded);
    MOVE(s, space->rules);
    for (uint32_t i = 0; space->files && i < space->files->len; i++) {
        MOVE(s, g_array_index(space->files, SpaceFile, i).view);
    }
    QTAILQ_FOREACH(call, &space->calls, link) {
        MOVE(s, call->locked_start);
        MOVE(s, call->locked_end);
        move_map(s, &call->loose);
        move_text(s, call);
    }
}

/*
 * The block of the subsection.  It goes through the spaces in the same order.
 */
static void move_4k(Stream *s)
{
    SpaceList *lists[] = { &born_spaces, &unborn_spaces };
    vaddr base = move_64(s, subprot_kernel_base());
    Space *space;

    if (s->loading) {
        subprot_set_kernel_base(base);
    }
    MOVE(s, guest_has_tracer);
    MOVE(s, subprot_file_layout.pages);
    MOVE(s, subprot_file_layout.vsid);
    MOVE(s, subprot_file_layout.size_word);
    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        QTAILQ_FOREACH(space, lists[i], link) {
            move_space_4k(s, space);
        }
    }
}

static void save_4k(SubprotMachineState *machine)
{
    g_autoptr(GHashTable) nodes = g_hash_table_new(NULL, NULL);
    Stream s = { .bytes = g_byte_array_new(), .saved_nodes = nodes };

    move_4k(&s);
    machine->saved_4k_size = s.bytes->len;
    machine->saved_4k = g_byte_array_free(s.bytes, false);
    machine->saved_4k_checksum = crc32c(0, machine->saved_4k,
                                        machine->saved_4k_size);
}

/* Returns what is wrong with it, or NULL. */
static const char *load_4k(SubprotMachineState *machine)
{
    g_autoptr(GPtrArray) nodes = g_ptr_array_new();
    g_autoptr(GByteArray) bytes = g_byte_array_new_take(
        g_steal_pointer(&machine->saved_4k), machine->saved_4k_size);
    Stream s = { .bytes = bytes, .loading = true, .loaded_nodes = nodes };

    if (require(&s, crc32c(0, bytes->data, bytes->len) ==
                    machine->saved_4k_checksum, "its checksum is wrong")) {
        move_4k(&s);
    }
    require(&s, s.position == bytes->len, "it goes on past its end");
    return s.error;
}

static int forget_saved(void *opaque)
{
    SubprotMachineState *machine = opaque;

    g_clear_pointer(&machine->saved, g_free);
    g_clear_pointer(&machine->saved_4k, g_free);
    g_clear_pointer(&machine->filters, g_free);
    machine->filtered_spaces = 0;
    return 0;
}

static int subprot_pre_save(void *opaque)
{
    SubprotMachineState *machine = opaque;
    g_autoptr(GHashTable) nodes = g_hash_table_new(NULL, NULL);
    Stream s = { .bytes = g_byte_array_new(), .saved_nodes = nodes };
    SpaceList *lists[] = { &born_spaces, &unborn_spaces };
    GArray *filters = g_array_new(false, false, sizeof(uint32_t));
    bool has_4k = subprot_kernel_base();
    Space *space;

    forget_saved(machine);
    move_32(&s, machine->syscalls);
    MOVE(&s, subprot_guest_has_64k_pages);
    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        QTAILQ_FOREACH(space, lists[i], link) {
            uint32_t count = audit_filters(space);

            move_32(&s, true);
            move_space(&s, space);
            has_4k |= space->diverts || space->rules;
            g_array_append_val(filters, count);
            machine->filtered_spaces =
                count ? filters->len : machine->filtered_spaces;
        }
    }
    move_32(&s, false);
    if (has_4k) {
        save_4k(machine);
    }

    machine->filters = (uint32_t *)g_array_free(filters, false);
    machine->saved_size = s.bytes->len;
    machine->saved = g_byte_array_free(s.bytes, false);
    machine->saved_checksum = crc32c(0, machine->saved, machine->saved_size);
    return 0;
}

static int subprot_post_load(void *opaque, int version_id)
{
    SubprotMachineState *machine = opaque;
    g_autoptr(GPtrArray) nodes = g_ptr_array_new();
    g_autoptr(GByteArray) bytes = g_byte_array_new_take(
        g_steal_pointer(&machine->saved), machine->saved_size);
    Stream s = { .bytes = bytes, .loading = true, .loaded_nodes = nodes };

    space_free_all();
    subprot_machine_count_entries(machine, NULL);

    /* A new version must come with code that reads the older ones. */
    require(&s, version_id == STREAM_VERSION, "its version is unknown");
    require(&s, crc32c(0, bytes->data, bytes->len) == machine->saved_checksum,
            "its checksum is wrong");
    require(&s, move_32(&s, 0) == machine->syscalls,
            "it was saved with the other setting of 'syscalls'");
    MOVE(&s, subprot_guest_has_64k_pages);
    for (uint32_t i = 0; move_32(&s, false); i++) {
        Space *space = move_space(&s, NULL);

        /* These are the safe values, for a stream that does not have them. */
        if (space) {
            space->threaded = true;
            space->rules = space->mode_4k ? RULE_USERFAULTS : 0;
        }
        if (space && i < machine->filtered_spaces) {
            audit_set_filters(space, machine->filters[i]);
        }
    }
    if (!s.error && machine->saved_4k) {
        s.error = load_4k(machine);
    }
    forget_saved(machine);
    if (!require(&s, s.position == bytes->len, "it goes on past its end")) {
        error_report("subprot: cannot load the address spaces: %s", s.error);
        space_free_all();
        return -EINVAL;
    }
    return 0;
}

/* The stream form of a map is smaller than twice the map. */
static bool size_is_sane(SubprotMachineState *machine, uint32_t size)
{
    if (size / 2 >
        machine->limits.machine + machine->limits.process + 64 * MiB) {
        error_report("subprot: the address spaces take %" PRIu32 " bytes, "
                     "which 'machine-limit' does not allow", size);
        return false;
    }
    return size;
}

static bool saved_size_is_sane(void *opaque, int version_id)
{
    return size_is_sane(opaque, ((SubprotMachineState *)opaque)->saved_size);
}

static bool saved_4k_size_is_sane(void *opaque, int version_id)
{
    return size_is_sane(opaque, ((SubprotMachineState *)opaque)->saved_4k_size);
}

static bool saved_4k_is_needed(void *opaque)
{
    return ((SubprotMachineState *)opaque)->saved_4k;
}

static const VMStateDescription vmstate_4k = {
    .name = "subprot/4k",
    .version_id = 1,
    .minimum_version_id = 1,
    .needed = saved_4k_is_needed,
    .fields = (const VMStateField[]) {
        VMSTATE_UINT32(saved_4k_size, SubprotMachineState),
        VMSTATE_VALIDATE("size", saved_4k_size_is_sane),
        VMSTATE_UINT32(saved_4k_checksum, SubprotMachineState),
        VMSTATE_VBUFFER_ALLOC_UINT32(saved_4k, SubprotMachineState, 0, NULL,
                                     saved_4k_size),
        VMSTATE_END_OF_LIST()
    },
};

static bool filters_are_needed(void *opaque)
{
    return ((SubprotMachineState *)opaque)->filtered_spaces;
}

static bool filtered_spaces_is_sane(void *opaque, int version_id)
{
    SubprotMachineState *machine = opaque;

    return machine->filtered_spaces <= SUBPROT_CONTEXTS + MAX_UNBORN_SPACES;
}

static const VMStateDescription vmstate_seccomp = {
    .name = "subprot/seccomp",
    .version_id = 1,
    .minimum_version_id = 1,
    .needed = filters_are_needed,
    .fields = (const VMStateField[]) {
        VMSTATE_UINT32(filtered_spaces, SubprotMachineState),
        VMSTATE_VALIDATE("count", filtered_spaces_is_sane),
        VMSTATE_VARRAY_UINT32_ALLOC(filters, SubprotMachineState,
                                    filtered_spaces, 0, vmstate_info_uint32,
                                    uint32_t),
        VMSTATE_END_OF_LIST()
    },
};

static const VMStateDescription vmstate_subprot = {
    .name = "subprot",
    .version_id = STREAM_VERSION,
    .minimum_version_id = 1,
    .pre_save = subprot_pre_save,
    .post_save = forget_saved,
    .pre_load = forget_saved,
    .post_load = subprot_post_load,
    .fields = (const VMStateField[]) {
        VMSTATE_UINT32(saved_size, SubprotMachineState),
        VMSTATE_VALIDATE("size", saved_size_is_sane),
        VMSTATE_UINT32(saved_checksum, SubprotMachineState),
        VMSTATE_VBUFFER_ALLOC_UINT32(saved, SubprotMachineState, 0, NULL,
                                     saved_size),
        VMSTATE_END_OF_LIST()
    },
    .subsections = (const VMStateDescription * const []) {
        &vmstate_seccomp,
        &vmstate_4k,
        NULL
    },
};

void subprot_migration_init(SubprotMachineState *s)
{
    points_init();
    layouts_check();
    vmstate_register(NULL, 0, &vmstate_subprot, s);
}
