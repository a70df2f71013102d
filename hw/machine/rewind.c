/*
 * Put a guest back to the snapshot that it was loaded from
 *
 * Loading a snapshot into a new QEMU takes far longer than a small program
 * runs.  Rewinding restores only what has changed: the pages that were written,
 * the used groups of the hash table, and the devices.  Code that was translated
 * from the other pages stays.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qapi/error.h"
#include "qemu/cutils.h"
#include "qemu/units.h"
#include "cpu.h"
#include "exec/exec-all.h"
#include "exec/ram_addr.h"
#include "exec/tb-flush.h"
#include "io/channel-buffer.h"
#include "migration/qemu-file.h"
#include "migration/savevm.h"
#include "system/runstate.h"
#include "tcg/tcg.h"
#include "subprot/accel/dead-blocks.h"
#include "subprot/hw/audit/report.h"
#include "subprot/target-ppc/hooks.h"
#include "machine.h"

/* Migration does not use this bitmap, and the machine has no display. */
#define DIRTY_CLIENT DIRTY_MEMORY_VGA

#define CHUNK (2 * MiB)

/* The magic number and version, which qemu_load_device_state() does not read */
#define STREAM_HEADER 8

/* Invalidated blocks stay in TCG's buffer, so empty it once it is this full. */
#define MAX_CODE_SIZE (256 * MiB)

typedef struct Group {
    size_t index;
    uint8_t entries[HASH_PTEG_SIZE_64];
} Group;

static struct {
    int fd;                 /* of the snapshot, which has the memory */
    GByteArray *devices;    /* NULL until there is a baseline */
    uint32_t table_shift;
    GArray *groups;
} baseline;

static GByteArray *save_devices(Error **errp)
{
    g_autoptr(QIOChannelBuffer) buffer = qio_channel_buffer_new(MiB);
    g_autoptr(QEMUFile) file = qemu_file_new_output(QIO_CHANNEL(buffer));

    if (qemu_save_device_state(file) || qemu_fflush(file)) {
        error_setg(errp, "cannot save the state of the devices");
        return NULL;
    }
    return g_byte_array_append(g_byte_array_new(), buffer->data + STREAM_HEADER,
                               buffer->usage - STREAM_HEADER);
}

/* Compare only the size: the stream has the host's time in it. */
static void check_devices(void)
{
    g_autoptr(GByteArray) now = save_devices(&error_abort);

    if (now->len != baseline.devices->len) {
        error_report("subprot: after rewinding, a device has other state");
        abort();
    }
}

static bool load_devices(Error **errp)
{
    g_autoptr(QIOChannelBuffer) buffer =
        qio_channel_buffer_new(baseline.devices->len);
    g_autoptr(QEMUFile) file = qemu_file_new_input(QIO_CHANNEL(buffer));

    buffer->usage = baseline.devices->len;
    memcpy(buffer->data, baseline.devices->data, buffer->usage);
    if (qemu_load_device_state(file)) {
        error_setg(errp, "cannot load the state of the devices");
        return false;
    }
    return true;
}

static void *group_at(const SpaprMachineState *spapr, size_t index)
{
    return spapr->htab + index * HASH_PTEG_SIZE_64;
}

/* The first used group from @index on; or the number of groups */
static size_t next_group(const SpaprMachineState *spapr, size_t index)
{
    return find_next_bit(spapr->htab_used, subprot_machine_groups(spapr),
                         index);
}

static void save_table(const SpaprMachineState *spapr)
{
    Group group;

    baseline.table_shift = spapr->htab_shift;
    baseline.groups = g_array_new(false, false, sizeof(group));
    for (size_t i = 0;
         (i = next_group(spapr, i)) < subprot_machine_groups(spapr); i++) {
        group.index = i;
        memcpy(group.entries, group_at(spapr, i), sizeof(group.entries));
        g_array_append_val(baseline.groups, group);
    }
}

static void restore_table(SpaprMachineState *spapr)
{
    if (spapr->htab_shift != baseline.table_shift) {
        spapr_reallocate_hpt(spapr, baseline.table_shift, &error_fatal);
    }
    for (size_t i = 0;
         (i = next_group(spapr, i)) < subprot_machine_groups(spapr); i++) {
        memset(group_at(spapr, i), 0, HASH_PTEG_SIZE_64);
        clear_bit(i, spapr->htab_used);
    }
    for (size_t i = 0; i < baseline.groups->len; i++) {
        const Group *group = &g_array_index(baseline.groups, Group, i);

        memcpy(group_at(spapr, group->index), group->entries,
               sizeof(group->entries));
        set_bit(group->index, spapr->htab_used);
    }
}

/* A reset leaves these running, and a stream does not say that they are not. */
static void stop_timers(SpaprMachineState *spapr)
{
    CPUState *cs;

    for (int i = 0; i < ARRAY_SIZE(spapr->wds); i++) {
        timer_del(&spapr->wds[i].timer);
    }
    CPU_FOREACH(cs) {
        for (int i = 0; i < PMU_COUNTERS_NUM; i++) {
            if (cpu_env(cs)->pmu_cyc_overflow_timers[i]) {
                timer_del(cpu_env(cs)->pmu_cyc_overflow_timers[i]);
            }
        }
    }
}

/*
 * A stream omits whatever is as after a reset, so reset first.  Hide the hash
 * table meanwhile: the one that a reset makes has no host memory yet.
 */
static void reset_devices(SpaprMachineState *spapr)
{
    void *table = g_steal_pointer(&spapr->htab);
    unsigned long *used = g_steal_pointer(&spapr->htab_used);
    uint32_t shift = spapr->htab_shift;

    stop_timers(spapr);
    spapr->skip_boot_setup = true;
    qemu_system_reset(SHUTDOWN_CAUSE_SNAPSHOT_LOAD);
    spapr->skip_boot_setup = false;
    spapr_free_hpt(spapr);
    spapr->htab = table;
    spapr->htab_used = used;
    spapr->htab_shift = shift;
}

/* Read a part of @block, as the snapshot has it. */
static bool read_original(const RAMBlock *block, ram_addr_t offset, size_t size,
                          void *bytes, Error **errp)
{
    off_t at = block->pages_offset + offset;

    /* Reading a hole would fill the host's page cache with zeros. */
    if (lseek(baseline.fd, at, SEEK_DATA) >= (off_t)(at + size)) {
        memset(bytes, 0, size);
    } else if (pread(baseline.fd, bytes, size, at) != size) {
        error_setg(errp, "cannot read %s from the snapshot", block->idstr);
        return false;
    }
    return true;
}

/* Other processes can write a shared block, so all of that counts as dirty. */
static bool is_dirty(RAMBlock *block, ram_addr_t offset, size_t size)
{
    return block->mr != current_machine->ram || qemu_ram_is_shared(block) ||
           cpu_physical_memory_get_dirty(block->offset + offset, size,
                                         DIRTY_CLIENT);
}

static bool restore_chunk(RAMBlock *block, ram_addr_t at, ram_addr_t end,
                          Error **errp)
{
    for (ram_addr_t after; at < end; at = after + TARGET_PAGE_SIZE) {
        for (after = at;
             after < end && is_dirty(block, after, TARGET_PAGE_SIZE);) {
            after += TARGET_PAGE_SIZE;
        }
        if (at == after) {
            continue;
        }
        if (cpu_physical_memory_range_includes_clean(
                block->offset + at, after - at, 1 << DIRTY_MEMORY_CODE)) {
            tb_invalidate_phys_range(block->offset + at,
                                     block->offset + after - 1);
        }
        if (!read_original(block, at, after - at, block->host + at, errp)) {
            return false;
        }
    }
    return true;
}

static bool check_chunk(RAMBlock *block, ram_addr_t at, ram_addr_t end,
                        Error **errp)
{
    g_autofree void *original = g_malloc(end - at);

    if (!read_original(block, at, end - at, original, errp)) {
        return false;
    }
    if (memcmp(original, block->host + at, end - at)) {
        error_report("subprot: rewinding has missed a change to %s, in the 2M "
                     "from 0x" RAM_ADDR_FMT, block->idstr, at);
        abort();
    }
    return true;
}

static void forget_writes(void)
{
    MemoryRegion *ram = current_machine->ram;

    memory_region_reset_dirty(ram, 0, memory_region_size(ram), DIRTY_CLIENT);
}

static bool restore_memory(bool check, Error **errp)
{
    RAMBlock *block;

    RCU_READ_LOCK_GUARD();
    RAMBLOCK_FOREACH(block) {
        for (ram_addr_t at = 0, end; at < block->used_length; at = end) {
            end = MIN(at + CHUNK, block->used_length);
            if ((is_dirty(block, at, end - at) &&
                 !restore_chunk(block, at, end, errp)) ||
                (check && !check_chunk(block, at, end, errp))) {
                return false;
            }
        }
    }
    forget_writes();
    return true;
}

static bool is_from_file(void)
{
    RAMBlock *block;

    RCU_READ_LOCK_GUARD();
    RAMBLOCK_FOREACH(block) {
        if (!block->pages_offset) {
            return false;
        }
    }
    return true;
}

void subprot_set_baseline(SubprotMachineState *s, const char *path,
                          Error **errp)
{
    if (baseline.devices || runstate_is_running() || !is_from_file() ||
        !s->parent_obj.htab) {
        error_setg(errp, "a baseline can be set once, in a guest that was "
                   "loaded with mapped-ram and has not run since");
        return;
    }
    baseline.fd = qemu_open(path, O_RDONLY, errp);
    if (baseline.fd < 0) {
        return;
    }
    baseline.devices = save_devices(errp);
    if (!baseline.devices) {
        qemu_close(baseline.fd);
        return;
    }
    save_table(&s->parent_obj);
    memory_region_set_log(current_machine->ram, true, DIRTY_CLIENT);
    forget_writes();
    dead_blocks_collect();
}

void subprot_rewind(SubprotMachineState *s, Error **errp)
{
    if (!baseline.devices) {
        error_setg(errp, "there is no baseline to rewind to");
        return;
    }
    vm_stop(RUN_STATE_PAUSED);
    tb_survive_load = tcg_code_size() < MAX_CODE_SIZE;
    reset_devices(&s->parent_obj);
    restore_table(&s->parent_obj);
    subprot_join_pages(current_machine->ram_size);
    if (report_is_open()) {
        report_reset();
    }
    if (restore_memory(s->code_check, errp) && load_devices(errp) &&
        s->code_check) {
        check_devices();
    }
    dead_blocks_collect();
    tb_survive_load = false;
}
