/*
 * Find arguments that must be page-aligned, but are aligned only to 4K
 *
 * The table follows the checks in Linux 6.12's system calls.  It leaves out
 * calls that round their own arguments harmlessly, as mlock does.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qobject/qlist.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "alignment.h"
#include "history.h"
#include "origin.h"
#include "report.h"

#define MAX_VALUES 3

#define LINUX_PR_SET_VMA 0x53564d41
#define LINUX_SOL_TCP 6
#define LINUX_SOL_PACKET 263
#define LINUX_SOL_XDP 283

/* The type and the number of an ioctl */
#define IOCTL_BITS 0xffff

/* Bits of an argument that must have a value; a mask of 0 always passes. */
typedef struct Condition {
    uint8_t argument;
    uint32_t mask, value;
} Condition;

typedef struct Value {
    const char *what;       /* address, offset or length */
    uint8_t place;          /* an argument, or an offset in the structure */
    bool is_32_bit;
} Value;

/*
 * A row of the table: @values of this call must be aligned, if @conditions
 * hold.
 */
typedef struct Demand {
    uint16_t number;
    Value values[MAX_VALUES];
    Condition conditions[2];

    /*
     * If the values are in a structure: the name to report, the argument that
     * points to the structure, and the number of bytes to read
     */
    const char *name;
    uint8_t pointer, size;
    uint8_t count;          /* for an array, the argument with its length */
    bool has_longs;
    uint32_t first_word;    /* if not 0, the structure must begin with it */
} Demand;

#define ADDRESS(place) { "address", place }
#define OFFSET(place) { "offset", place }
#define LENGTH(place) { "length", place }
#define LENGTH_32(place) { "length", place, true }

#define IS(argument, value) { argument, UINT32_MAX, value }
#define HAS(argument, flag) { argument, flag, flag }
#define LACKS(argument, flag) { argument, flag, 0 }

#define IOCTL(name, request, size, ...) \
    { NR_ioctl, { __VA_ARGS__ }, { { 1, IOCTL_BITS, request } }, name, 2, size }
#define SOCKET_OPTION(number, name, level, option, size, value) \
    { number, { value }, { IS(1, level), IS(2, option) }, name, 3, size }
#define BPF_MAP(name, type, size, value) \
    { NR_bpf, { value }, { IS(0, 0) }, name, 1, size, .first_word = type }

static const Demand demands[] = {
    { NR_mmap, { ADDRESS(0) }, { HAS(3, LINUX_MAP_FIXED) } },
    { NR_mmap, { ADDRESS(0) }, { HAS(3, LINUX_MAP_FIXED_NOREPLACE) } },
    { NR_mmap, { OFFSET(5) } },
    { NR_munmap, { ADDRESS(0) } },
    { NR_mprotect, { ADDRESS(0) } },
    { NR_pkey_mprotect, { ADDRESS(0) } },
    { NR_mremap, { ADDRESS(0) } },
    { NR_mremap, { ADDRESS(4) }, { HAS(3, LINUX_MREMAP_FIXED) } },
    { NR_mremap, { ADDRESS(4) }, { HAS(3, LINUX_MREMAP_DONTUNMAP) } },
    { NR_madvise, { ADDRESS(0) } },
    { NR_msync, { ADDRESS(0) } },
    { NR_mincore, { ADDRESS(0) } },
    { NR_mseal, { ADDRESS(0) } },
    { NR_mbind, { ADDRESS(0) } },
    { NR_set_mempolicy_home_node, { ADDRESS(0) } },
    { NR_prctl, { ADDRESS(2) }, { IS(0, LINUX_PR_SET_VMA) } },
    { NR_remap_file_pages, { ADDRESS(0), LENGTH(1) } },
    { NR_shmat, { ADDRESS(1) }, { LACKS(2, LINUX_SHM_RND) } },
    { NR_shmdt, { ADDRESS(0) } },

    { NR_process_madvise, { ADDRESS(0) }, { }, "process_madvise", 1, 16,
      .count = 2, .has_longs = true },
    { NR_kexec_load, { ADDRESS(16), LENGTH(24) }, { }, "kexec_load", 2, 32,
      .count = 1, .has_longs = true },

    IOCTL("UFFDIO_REGISTER", 0xaa00, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("UFFDIO_UNREGISTER", 0xaa01, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("UFFDIO_WAKE", 0xaa02, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("UFFDIO_COPY", 0xaa03, 24, ADDRESS(0), LENGTH(16)),
    IOCTL("UFFDIO_ZEROPAGE", 0xaa04, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("UFFDIO_MOVE", 0xaa05, 24, ADDRESS(0), LENGTH(16), ADDRESS(8)),
    IOCTL("UFFDIO_WRITEPROTECT", 0xaa06, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("UFFDIO_CONTINUE", 0xaa07, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("UFFDIO_POISON", 0xaa08, 16, ADDRESS(0), LENGTH(8)),
    IOCTL("PAGEMAP_SCAN", 0x6610, 24, ADDRESS(16)),
    IOCTL("UDMABUF_CREATE", 0x7542, 24, OFFSET(8), LENGTH(16)),
    IOCTL("UDMABUF_CREATE_LIST", 0x7543, 32, OFFSET(16), LENGTH(24)),
    IOCTL("VFIO_IOMMU_MAP_DMA", 0x3b71, 32, ADDRESS(8), ADDRESS(16),
          LENGTH(24)),
    IOCTL("VFIO_IOMMU_UNMAP_DMA", 0x3b72, 24, ADDRESS(8), LENGTH(16)),
    IOCTL("VFIO_IOMMU_SPAPR_REGISTER_MEMORY", 0x3b75, 24, ADDRESS(8),
          LENGTH(16)),
    IOCTL("VFIO_IOMMU_SPAPR_UNREGISTER_MEMORY", 0x3b76, 24, ADDRESS(8),
          LENGTH(16)),
    IOCTL("KVM_SET_USER_MEMORY_REGION", 0xae46, 32, ADDRESS(8), LENGTH(16),
          ADDRESS(24)),
    IOCTL("KVM_SET_USER_MEMORY_REGION2", 0xae49, 32, ADDRESS(8), LENGTH(16),
          ADDRESS(24)),

    SOCKET_OPTION(NR_setsockopt, "PACKET_RX_RING", LINUX_SOL_PACKET, 5, 4,
                  LENGTH_32(0)),
    SOCKET_OPTION(NR_setsockopt, "PACKET_TX_RING", LINUX_SOL_PACKET, 13, 4,
                  LENGTH_32(0)),
    SOCKET_OPTION(NR_setsockopt, "XDP_UMEM_REG", LINUX_SOL_XDP, 4, 8,
                  ADDRESS(0)),
    SOCKET_OPTION(NR_getsockopt, "TCP_ZEROCOPY_RECEIVE", LINUX_SOL_TCP, 35, 8,
                  ADDRESS(0)),

    BPF_MAP("BPF_MAP_TYPE_RINGBUF", 27, 16, LENGTH_32(12)),
    BPF_MAP("BPF_MAP_TYPE_USER_RINGBUF", 31, 16, LENGTH_32(12)),
    BPF_MAP("BPF_MAP_TYPE_ARENA", 33, 72, ADDRESS(64)),

    { NR_io_uring_setup, { ADDRESS(72), ADDRESS(112) }, { }, "io_uring_setup",
      1, 120 },
    { NR_io_uring_register, { ADDRESS(0) }, { IS(1, 22) },
      "IORING_REGISTER_PBUF_RING", 2, 8 },
};

static bool applies(const Demand *demand, const Syscall *made)
{
    bool ok = demand->number == (made->number == NR_mmap2 ? NR_mmap :
                                                            made->number);

    for (int i = 0; ok && i < ARRAY_SIZE(demand->conditions); i++) {
        const Condition *c = &demand->conditions[i];

        ok = (made->args[c->argument] & c->mask) == c->value;
    }
    return ok;
}

static bool is_4k_aligned(uint64_t value)
{
    return !(value % SUBPAGE) && value % GUEST_PAGE;
}

static uint64_t argument(const Syscall *made, unsigned number)
{
    return made->args[number] << (made->number == NR_mmap2 && number == 5 ?
                                  SUBPAGE_BITS : 0);
}

/* The first of @demand's arguments that is only 4K-aligned, or NULL */
static const Value *bad_argument(const Demand *demand, const Syscall *made)
{
    for (int i = 0; i < MAX_VALUES && demand->values[i].what; i++) {
        if (is_4k_aligned(argument(made, demand->values[i].place))) {
            return &demand->values[i];
        }
    }
    return NULL;
}

bool alignment_matters(const Syscall *made)
{
    for (int i = 0; i < ARRAY_SIZE(demands); i++) {
        if (applies(&demands[i], made) &&
            (demands[i].name || bad_argument(&demands[i], made))) {
            return true;
        }
    }
    return false;
}

static QDict *complain(const char *what, uint64_t value)
{
    g_autofree char *kind = g_strconcat("unaligned-", what, NULL);

    return complaint_new(LEVEL_FINDING, kind, "the %s 0x%" PRIx64 " is a "
                         "multiple of 4K but not of 64K", what, value);
}

static QDict *check_arguments(const Syscall *made)
{
    for (int i = 0; i < ARRAY_SIZE(demands); i++) {
        const Value *bad = applies(&demands[i], made) && !demands[i].name ?
                           bad_argument(&demands[i], made) : NULL;

        if (bad) {
            return complain(bad->what, argument(made, bad->place));
        }
    }
    return NULL;
}

/* Check one structure.  The report shows its values as the call's arguments. */
static QDict *check_structure(Call *call, const Demand *demand,
                              const uint8_t *bytes)
{
    g_autoptr(QList) values = qlist_new();
    QDict *complaint = NULL;

    if (demand->first_word &&
        call_swap32(call, ldl_he_p(bytes)) != demand->first_word) {
        return NULL;
    }
    for (int i = 0; i < MAX_VALUES && demand->values[i].what; i++) {
        const Value *v = &demand->values[i];
        uint64_t value = v->is_32_bit ?
                         call_swap32(call, ldl_he_p(bytes + v->place)) :
                         call_swap64(call, ldq_he_p(bytes + v->place));

        qlist_append_int(values, value);
        if (!complaint && is_4k_aligned(value)) {
            complaint = complain(v->what, value);
        }
    }
    if (complaint) {
        qdict_put_str(complaint, "call", demand->name);
        qdict_put(complaint, "args", g_steal_pointer(&values));
    }
    return complaint;
}

static size_t structure_count(const Call *call, const Demand *demand)
{
    return !demand->count ? 1 : MIN(call->made.args[demand->count],
                                    CALL_WINDOW_SIZE / demand->size);
}

/*
 * The next row, from *@index on, whose structure must be read.  A misaligned
 * structure fails its call, so successful calls are skipped.  Arrays are always
 * read, since such a call can succeed for the first elements.
 */
static const Demand *next_structure(const Call *call, uint64_t *index)
{
    const Event *event = call_event(call);

    for (; event && !event->complaint && *index < ARRAY_SIZE(demands);
         ++*index) {
        const Demand *demand = &demands[*index];

        if (demand->name && applies(demand, &call->made) &&
            (linux_failed(event->result) || demand->count) &&
            !(demand->has_longs && call->flags & CALL_32_BIT)) {
            return demand;
        }
    }
    return NULL;
}

/*
 * Whether this mmap may be of a perf ring of 2^n + 1 pages of 4K.  The kernel
 * can round a small one up to a lone control page, and report no error.
 */
static bool may_be_4k_perf_ring(const Syscall *made)
{
    uint64_t length = made->args[1];

    return (made->number == NR_mmap || made->number == NR_mmap2) &&
           (made->args[3] & (LINUX_MAP_SHARED | LINUX_MAP_ANONYMOUS)) ==
           LINUX_MAP_SHARED && is_4k_aligned(length) &&
           is_power_of_2(length - SUBPAGE);
}

typedef struct Checking {
    uint64_t index;
} Checking;

static ROUTINE(check_alignment, Checking)
{
    const Demand *demand = next_structure(call, &v->index);
    const Syscall *made = &call->made;
    Event *event = call_event(call);

    BEGIN;
    if (event && !event->complaint) {
        event->complaint = check_arguments(&event->made);
    }
    for (; (demand = next_structure(call, &v->index)); v->index++) {
        AWAIT(audit_structure_read,
              audit_fetch(call, made->args[demand->pointer],
                          demand->size * structure_count(call, demand)));
        for (size_t i = 0; demand && !call->result && !event->complaint &&
                           i < structure_count(call, demand); i++) {
            event->complaint = check_structure(call, demand, call_buffer(call) +
                                                             i * demand->size);
        }
    }

    if (event && !event->complaint && may_be_4k_perf_ring(made) &&
        !audit_of(call->space)->filters) {
        TRY(audit_ring_named, proc_read_descriptor(call, made->args[4]));
        if (event && !strcmp(call_buffer(call), "anon_inode:[perf_event]")) {
            event->complaint = complaint_new(
                LEVEL_FINDING, "unaligned-length", "a perf ring has 2^n + 1 "
                "pages, and the length 0x%" PRIx64 " is that only for 4K pages",
                made->args[1]);
        }
    }
    RETURN(0);
}

void alignment_check(Call *call)
{
    call_routine(call, &check_alignment);
}
