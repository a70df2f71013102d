/*
 * A guest call in flight: making, copying, finding and freeing one
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "call.h"

/* A ticket's top 16 bits.  The rest is random, and no program sees it. */
#define TICKET_TAG 0xf5b7ULL
#define TICKET_TAG_SHIFT 48

static size_t call_count;

bool is_ticket(uint64_t value)
{
    return value >> TICKET_TAG_SHIFT == TICKET_TAG;
}

uint64_t new_ticket(void)
{
    static GRand *source;

    source = source ?: g_rand_new();
    return deposit64((uint64_t)g_rand_int(source) << 32 | g_rand_int(source),
                     TICKET_TAG_SHIFT, 64 - TICKET_TAG_SHIFT, TICKET_TAG);
}

vaddr call_task_size(const Call *call)
{
    return call->flags & CALL_32_BIT ? 4 * GiB - GUEST_PAGE : SUBPROT_USER_END;
}

const char *call_name(const Call *call)
{
    /* Only the delivery of a denial begins with no system call. */
    return !call->made.number ? "denial" :
           linux_call_name(linux_plain_number(call->made.number,
                                              call->made.args[0]));
}

uint32_t call_msr_flags(uint64_t msr)
{
    return (msr & BIT_ULL(MSR_SF) ? 0 : CALL_32_BIT) |
           (FIELD_EX64(msr, MSR, LE) ? CALL_LITTLE_ENDIAN : 0);
}

void call_set_parked(Call *call, bool parked)
{
    Space *space = call->space;

    qatomic_set(&space->parked_count, space->parked_count + parked -
                                      !!(call->flags & CALL_PARKED));
    call->flags = (call->flags & ~CALL_PARKED) | (parked ? CALL_PARKED : 0);
}

static Call *add_call(Call *call, Space *space)
{
    call->space = space;
    QTAILQ_INSERT_TAIL(&space->calls, call, link);
    space->call_count++;
    call_count++;
    space_charge(sizeof(*call));
    return call;
}

Call *call_copy(const Call *call, Space *space)
{
    Call *copy = add_call(g_memdup2(call, sizeof(*call)), space);

    copy->staged = page_map_copy(&call->staged);
    copy->loose = (PageMap) { 0 };
    copy->text = NULL;
    copy->window = NULL;
    copy->note = NULL;
    if (call->window) {
        memcpy(call_buffer(copy), call->window->bytes, CALL_WINDOW_SIZE);
    }
    copy->flags &= ~CALL_PARKED;
    call_set_parked(copy, call->flags & CALL_PARKED);
    return copy;
}

bool call_has_room(const Space *space)
{
    return space->call_count < SPACE_MAX_CALLS && call_count < MAX_CALLS;
}

Call *call_new(PowerPCCPU *cpu, Space *space)
{
    Call *call;

    if (!call_has_room(space)) {
        return NULL;
    }
    call = g_new(Call, 1);
    *call = (Call) {
        .ticket = new_ticket(),
        .flags = call_msr_flags(cpu->env.msr),
        .nip = cpu->env.nip,
        .sp = cpu->env.gpr[1],
        .lr = cpu->env.lr,
        .cpu = cpu,
    };
    return add_call(call, space);
}

void call_set_note(Call *call, void *note, GDestroyNotify free_note)
{
    if (call->note) {
        call->free_note(call->note);
    }
    call->note = note;
    call->free_note = free_note;
}

void call_free(Call *call)
{
    Space *space = call->space;

    call_set_parked(call, false);
    QTAILQ_REMOVE(&space->calls, call, link);
    space->call_count--;
    call_count--;
    space_charge(-sizeof(*call));
    if (space->locker == call) {
        space->locker = NULL;
    }
    if (call->window) {
        /* Another vCPU's TLB can point at it until that vCPU leaves RCU. */
        g_free_rcu(call->window, rcu);
        space_charge(-sizeof(CallWindow));
    }
    page_map_clear(&call->staged);
    page_map_clear(&call->loose);
    call_drop_text(call);
    call_set_note(call, NULL, NULL);
    g_free(call);
}

Call *call_find(Space *space, uint64_t ticket)
{
    Call *call;

    QTAILQ_FOREACH_REVERSE(call, &space->calls, link) {
        if (call->ticket == ticket && !(call->flags & CALL_PARKED)) {
            return call;
        }
    }
    return NULL;
}

void *call_buffer(Call *call)
{
    if (!call->window) {
        call->window = g_new0(CallWindow, 1);
        space_charge(sizeof(CallWindow));
    }
    return call->window->bytes;
}

void *call_window(Call *call)
{
    call->flags |= CALL_WINDOW_OPEN;
    return call_buffer(call);
}

GString *call_text(Call *call)
{
    call->text = call->text ?: g_string_new(NULL);
    return call->text;
}

bool call_add_text(Call *call, const void *bytes, size_t length)
{
    if (!space_has_room(call->space, call_text(call)->len + length, length)) {
        return false;
    }
    g_string_append_len(call->text, bytes, length);
    space_charge(length);
    return true;
}

void call_drop_text(Call *call)
{
    if (call->text) {
        space_charge(-call->text->len);
        g_string_free(g_steal_pointer(&call->text), true);
    }
}

static void free_calls_of(Notifier *notifier, void *data)
{
    Space *space = data;

    while (!QTAILQ_EMPTY(&space->calls)) {
        Call *call = QTAILQ_FIRST(&space->calls);
        Space *unborn = space_find_unborn(call->ticket);

        call_free(call);

        /*
         * If the process was killed during an exec, free the exec's unborn
         * space, which nothing will claim.  After a successful exec the old
         * space is not presumed dead, since the thread leaves it before it is
         * torn down.
         */
        if (unborn && unborn->by_exec && space->presumed_dead) {
            space_free(unborn);
        }
    }
}

void call_init(void)
{
    static Notifier notifier = { .notify = free_calls_of };

    space_add_free_notifier(&notifier);
}
