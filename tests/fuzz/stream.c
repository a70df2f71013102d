/*
 * Load a forged stream whose checksums are right, and let its calls go on
 *
 * The input has the blocks of "subprot" and of its subsections "4k", "kernel",
 * "faults" and "frames", each after a 32-bit big-endian length, which is 0 if
 * the block is absent.  The rest is what the guest answers.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/crc32c.h"
#include "qemu/main-loop.h"
#include "qemu/units.h"
#include "chardev/char-fe.h"
#include "migration/vmstate.h"
#include "subprot/hw/4k/backing/backing.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/audit/report.h"
#include "subprot/hw/call/run.h"
#include "subprot/hw/machine/machine.h"
#include "mock-cpu.h"

/*
 * A forged call need never end, but each of its turns must.  Start no turn
 * after so many, or so long.
 */
#define MAX_TURNS 100
#define MAX_CLOCKS (CLOCKS_PER_SEC / 20)

static SubprotMachineState machine = {
    .syscalls = true, .limits = { 16 * MiB, 64 * MiB }
};
static const VMStateDescription *section;

/* What hw/ needs of the rest of QEMU */

const VMStateInfo vmstate_info_buffer, vmstate_info_uint32;

int vmstate_register_with_alias_id(VMStateIf *obj, uint32_t instance_id,
                                   const VMStateDescription *vmsd, void *base,
                                   int alias_id, int required_for_version,
                                   Error **errp)
{
    section = vmsd;
    return 0;
}

Object *qdev_get_machine(void)
{
    return (Object *)&machine;
}

Object *__wrap_object_dynamic_cast_assert(Object *obj, const char *typename,
                                          const char *file, int line,
                                          const char *func)
{
    return obj;
}

Chardev *qemu_chr_find(const char *name)
{
    static Chardev chardev;

    return &chardev;
}

bool qemu_chr_fe_init(CharBackend *b, Chardev *s, Error **errp)
{
    return true;
}

int qemu_chr_fe_write_all(CharBackend *be, const uint8_t *buf, int len)
{
    return len;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    rust_bql_mock_lock();
    space_limits = machine.limits;
    audit_init("audit", true, NULL);
    call_init();
    mapping_init();
    subprot_migration_init(&machine);
    return 0;
}

static void take_block(SavedBlock *block, const uint8_t **data, size_t *size)
{
    if (*size >= 4) {
        block->size = MIN(ldl_be_p(*data), *size - 4);
        block->bytes = g_memdup2(*data + 4, block->size);
        block->checksum = crc32c(0, block->bytes, block->size);
        *data += 4 + block->size;
        *size -= 4 + block->size;
    }
}

/* The calls take turns, since one may wait for another's lock. */
static Call *next_call(void)
{
    Space *space;

    QTAILQ_FOREACH(space, &born_spaces, link) {
        Call *call = QTAILQ_FIRST(&space->calls);

        if (call) {
            QTAILQ_REMOVE(&space->calls, call, link);
            QTAILQ_INSERT_TAIL(&space->calls, call, link);
            return call;
        }
    }
    return NULL;
}

/* Return from the call's request, as the hooks of hw/linux would. */
static void answer(Call *call)
{
    static PowerPCCPU cpu;
    CPUPPCState *env = &cpu.env;

    env->spr[SPR_TAR] = call->ticket;
    env->gpr[31] = call->ticket;
    env->gpr[1] = call->sp;
    env->gpr[3] = mock_result();
    env->crf[0] = 0;
    env->nip = call->nip + (mock_byte() ? 0 : INSTRUCTION_SIZE);
    if (call->flags & CALL_INSIDE) {
        call_function_returned(&cpu, call);
    } else if (call->flags & CALL_ENTERING) {
        call_dispatched(&cpu, call);
    } else {
        call_resume(&cpu, call->space);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    SavedBlock *blocks[] = { &machine.saved, &machine.saved_4k,
                             &machine.saved_kernel, &machine.saved_faults,
                             &machine.saved_frames };
    Call *call;

    for (int i = 0; i < ARRAY_SIZE(blocks); i++) {
        take_block(blocks[i], &data, &size);
    }
    mock_set_answers(data, size);
    if (!section->post_load(&machine, section->version_id)) {
        clock_t end = clock() + MAX_CLOCKS;

        for (int i = 0; i < MAX_TURNS && clock() < end && (call = next_call());
             i++) {
            answer(call);
        }
        section->pre_save(&machine);
        section->post_save(&machine);
    }
    space_free_all();
    report_reset();
    return 0;
}
