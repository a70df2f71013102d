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
#include "subprot/hw/call/run.h"
#include "subprot/hw/space/aliases.h"
#include "layouts.h"
#include "machine.h"
#include "stream.h"

#define STREAM_VERSION 1

/* sizeof(struct page), for a stream with no subprot/kernel subsection */
#define RELEASED_PAGE_SIZE 64

static SubprotMachineState *the_machine(void)
{
    return SUBPROT_MACHINE(qdev_get_machine());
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

/* Save @space, or if it is NULL, load one.  Returns it, or NULL on failure. */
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

    /* A released stream lacks the layout of copies.  This has it learned. */
    if (s->loading && space->bus_page && !the_machine()->saved_kernel.bytes) {
        space->rules |= RULE_TAILS;
    }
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

/* The block of subprot/4k, with the spaces in the order of the main block */
static void move_4k(Stream *s)
{
    SpaceList *lists[] = { &born_spaces, &unborn_spaces };
    vaddr base = move_64(s, subprot_kernel_base());
    Space *space;

    if (s->loading) {
        subprot_set_kernel_base(base);
    }
    MOVE(s, guest_has_tracer);
    MOVE(s, subprot_kernel.pages);
    MOVE(s, subprot_kernel.vsid);
    MOVE(s, subprot_kernel.size_word);
    if (s->loading && subprot_kernel.size_word) {
        subprot_kernel.page_size = RELEASED_PAGE_SIZE;
    }
    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        QTAILQ_FOREACH(space, lists[i], link) {
            move_space_4k(s, space);
        }
    }
}

/* The block of subprot/kernel: the fields that move_4k() leaves out */
static void move_kernel(Stream *s)
{
    SubprotKernel *kernel = &subprot_kernel;

    MOVE(s, kernel->page_size);
    MOVE(s, kernel->section_size);
    MOVE(s, kernel->tree_word);
    MOVE(s, kernel->offset_word);
    MOVE(s, kernel->base_half);
    MOVE(s, kernel->mapping_word);
    MOVE(s, kernel->file_word);
    MOVE(s, kernel->tried);
    MOVE(s, kernel->lacks);
    require(s, kernel->page_size || !kernel->size_word,
            "its record of the kernel is malformed");
}

static uint32_t fault_count(const Space *space)
{
    return space->alias_faults ? space->alias_faults->len : 0;
}

static void move_faults(Stream *s)
{
    Space *space;

    QTAILQ_FOREACH(space, &born_spaces, link) {
        uint32_t count = move_32(s, fault_count(space));

        if (!count || !require(s, count <= MAX_ALIAS_FAULTS,
                               "a space has too many faults")) {
            continue;
        }
        space->alias_faults = space->alias_faults ?:
                              g_array_new(false, true, sizeof(AliasFault));
        g_array_set_size(space->alias_faults, count);
        for (uint32_t i = 0; i < count; i++) {
            MOVE(s, g_array_index(space->alias_faults, AliasFault, i).sp);
            MOVE(s, g_array_index(space->alias_faults, AliasFault, i).page);
        }
    }
}

typedef void CallMover(Stream *s, Call *call);

static void for_each_call(Stream *s, CallMover *move)
{
    SpaceList *lists[] = { &born_spaces, &unborn_spaces };
    Space *space;
    Call *call;

    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        QTAILQ_FOREACH(space, lists[i], link) {
            QTAILQ_FOREACH(call, &space->calls, link) {
                move(s, call);
            }
        }
    }
}

static void move_frames(Stream *s)
{
    for_each_call(s, move_variables);
}

static bool needs_variables(const Space *space)
{
    Call *call;

    QTAILQ_FOREACH(call, &space->calls, link) {
        if (call_needs_variables(call)) {
            return true;
        }
    }
    return false;
}

static void save_block(SavedBlock *block, void (*move)(Stream *s))
{
    g_autoptr(GHashTable) nodes = g_hash_table_new(NULL, NULL);
    Stream s = { .bytes = g_byte_array_new(), .saved_nodes = nodes };

    move(&s);
    block->size = s.bytes->len;
    block->bytes = g_byte_array_free(s.bytes, false);
    block->checksum = crc32c(0, block->bytes, block->size);
}

/* Returns an error message; or NULL on success, or if the block is absent. */
static const char *load_block(SavedBlock *block, void (*move)(Stream *s))
{
    g_autoptr(GPtrArray) nodes = g_ptr_array_new();
    g_autoptr(GByteArray) bytes = NULL;
    Stream s = { .loading = true, .loaded_nodes = nodes };

    if (!block->bytes) {
        return NULL;
    }
    s.bytes = bytes = g_byte_array_new_take(g_steal_pointer(&block->bytes),
                                            block->size);
    if (require(&s, crc32c(0, bytes->data, bytes->len) == block->checksum,
                "its checksum is wrong")) {
        move(&s);
    }
    require(&s, s.position == bytes->len, "it goes on past its end");
    return s.error;
}

static void save_spaces(Stream *s)
{
    SpaceList *lists[] = { &born_spaces, &unborn_spaces };
    Space *space;

    move_32(s, the_machine()->syscalls);
    MOVE(s, subprot_guest_has_64k_pages);
    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        QTAILQ_FOREACH(space, lists[i], link) {
            move_32(s, true);
            move_space(s, space);
        }
    }
    move_32(s, false);
}

static void load_spaces(Stream *s)
{
    SubprotMachineState *machine = the_machine();

    require(s, move_32(s, 0) == machine->syscalls,
            "it was saved with the other setting of 'syscalls'");
    MOVE(s, subprot_guest_has_64k_pages);
    for (uint32_t i = 0; move_32(s, false); i++) {
        Space *space = move_space(s, NULL);

        /* Assume the worst.  subprot/4k, if present, has the real values. */
        if (space) {
            space->threaded = true;
            space->rules = RULE_USERFAULTS;
        }
        if (space && i < machine->filtered_spaces) {
            audit_set_filters(space, machine->filters[i]);
        }
    }
    if (!machine->saved_frames.bytes && !s->error) {
        for_each_call(s, mend_variables);
    }
}

static int forget_saved(void *opaque)
{
    SubprotMachineState *machine = opaque;

    g_clear_pointer(&machine->saved.bytes, g_free);
    g_clear_pointer(&machine->saved_4k.bytes, g_free);
    g_clear_pointer(&machine->saved_faults.bytes, g_free);
    g_clear_pointer(&machine->saved_frames.bytes, g_free);
    g_clear_pointer(&machine->saved_kernel.bytes, g_free);
    g_clear_pointer(&machine->filters, g_free);
    machine->filtered_spaces = 0;
    return 0;
}

static int subprot_pre_save(void *opaque)
{
    SubprotMachineState *machine = opaque;
    SpaceList *lists[] = { &born_spaces, &unborn_spaces };
    GArray *filters = g_array_new(false, false, sizeof(uint32_t));
    bool has_4k = subprot_kernel_base(), has_frames = false, has_faults = false;
    Space *space;

    forget_saved(machine);
    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        QTAILQ_FOREACH(space, lists[i], link) {
            uint32_t count = audit_filters(space);

            /* Loading assumes RULE_USERFAULTS, so that alone needs no more. */
            has_4k |= space->diverts || space->rules & ~RULE_USERFAULTS ||
                      (space->mode_4k && space->rules);
            has_faults |= fault_count(space);
            has_frames |= needs_variables(space);
            g_array_append_val(filters, count);
            machine->filtered_spaces =
                count ? filters->len : machine->filtered_spaces;
        }
    }
    machine->filters = (uint32_t *)g_array_free(filters, false);
    save_block(&machine->saved, save_spaces);
    if (has_4k) {
        save_block(&machine->saved_4k, move_4k);
    }
    if (subprot_kernel.size_word || subprot_kernel.lacks) {
        save_block(&machine->saved_kernel, move_kernel);
    }
    if (has_faults) {
        save_block(&machine->saved_faults, move_faults);
    }
    if (has_frames) {
        save_block(&machine->saved_frames, move_frames);
    }
    return 0;
}

static int subprot_post_load(void *opaque, int version_id)
{
    SubprotMachineState *machine = opaque;
    const char *error;

    space_free_all();
    subprot_machine_count_entries(machine, NULL);

    /* A new version must come with code that reads the older ones. */
    error = version_id != STREAM_VERSION ? "its version is unknown" :
            load_block(&machine->saved, load_spaces) ?:
            load_block(&machine->saved_4k, move_4k) ?:
            load_block(&machine->saved_kernel, move_kernel) ?:
            load_block(&machine->saved_faults, move_faults) ?:
            load_block(&machine->saved_frames, move_frames);
    forget_saved(machine);
    if (error) {
        error_report("subprot: cannot load the address spaces: %s", error);
        space_free_all();
        return -EINVAL;
    }
    return 0;
}

/* Bound the allocation: a saved map is less than twice its size in memory. */
static bool size_is_sane(void *opaque, int version_id)
{
    const SpaceLimits *limits = &the_machine()->limits;
    uint32_t size = ((SavedBlock *)opaque)->size;

    if (size / 2 > limits->machine + limits->process + 64 * MiB) {
        error_report("subprot: the address spaces take %" PRIu32 " bytes, "
                     "which 'machine-limit' does not allow", size);
        return false;
    }
    return size;
}

static const VMStateDescription vmstate_block = {
    .name = "block",
    .fields = (const VMStateField[]) {
        VMSTATE_UINT32(size, SavedBlock),
        VMSTATE_VALIDATE("size", size_is_sane),
        VMSTATE_UINT32(checksum, SavedBlock),
        VMSTATE_VBUFFER_ALLOC_UINT32(bytes, SavedBlock, 0, NULL, size),
        VMSTATE_END_OF_LIST()
    },
};

#define VMSTATE_BLOCK(field) \
    VMSTATE_STRUCT(field, SubprotMachineState, 0, vmstate_block, SavedBlock)

/* The subsection "subprot/NAME", with the block saved_NAME if it exists */
#define BLOCK_SUBSECTION(NAME)                                          \
    static bool has_saved_##NAME(void *opaque)                          \
    {                                                                   \
        return ((SubprotMachineState *)opaque)->saved_##NAME.bytes;     \
    }                                                                   \
    static const VMStateDescription vmstate_##NAME = {                  \
        .name = "subprot/" #NAME,                                       \
        .version_id = 1,                                                \
        .minimum_version_id = 1,                                        \
        .needed = has_saved_##NAME,                                     \
        .fields = (const VMStateField[]) {                              \
            VMSTATE_BLOCK(saved_##NAME),                                \
            VMSTATE_END_OF_LIST()                                       \
        },                                                              \
    }

BLOCK_SUBSECTION(4k);
BLOCK_SUBSECTION(kernel);
BLOCK_SUBSECTION(faults);
BLOCK_SUBSECTION(frames);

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
        VMSTATE_BLOCK(saved),
        VMSTATE_END_OF_LIST()
    },
    .subsections = (const VMStateDescription * const []) {
        &vmstate_seccomp,
        &vmstate_4k,
        &vmstate_kernel,
        &vmstate_faults,
        &vmstate_frames,
        NULL
    },
};

void subprot_migration_init(SubprotMachineState *s)
{
    points_init();
    layouts_check();
    call_set_checker(s->stream_check ? call_go_through_stream : NULL);
    vmstate_register(NULL, 0, &vmstate_subprot, s);
}
