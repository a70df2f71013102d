/*
 * QMP commands, and their forms for HMP
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qapi/error.h"
#include "qapi/qapi-commands-subprot-target.h"
#include "qobject/qdict.h"
#include "exec/page-protection.h"
#include "monitor/hmp.h"
#include "monitor/hmp-target.h"
#include "monitor/monitor.h"
#include "subprot/accel/tlb-banks.h"
#include "subprot/hw/audit/report.h"
#include "subprot/hw/call/kernel.h"
#include "subprot/hw/linux/denial.h"
#include "subprot/hw/linux/hooks.h"
#include "machine.h"

#define MAX_RANGES 4096

QEMU_BUILD_BUG_ON((int)SUBPROT_LAYER__MAX != LAYER_COUNT);

static SubprotMachineState *find_machine(Error **errp)
{
    Object *obj = object_dynamic_cast(qdev_get_machine(), TYPE_SUBPROT_MACHINE);

    if (!obj) {
        error_setg(errp, "this command needs the subprot machine");
    }
    return (SubprotMachineState *)obj;
}

static Space *find_space(uint64_t context, Error **errp)
{
    Space *space = context < SUBPROT_CONTEXTS ? space_find(context) : NULL;

    if (find_machine(errp) && !space) {
        error_setg(errp, "no address space has context %" PRIu64, context);
    }
    return space;
}

static SubprotKernelInfo *describe_kernel(const SubprotKernel *k)
{
    SubprotKernelInfo *info = g_new0(SubprotKernelInfo, 1);
    strList **tail = &info->limits;

    if (k->size_word) {
        info->memory_model = g_strdup(k->vsid ? "vmemmap" :
                                      k->section_size ? "sparse" : "flat");
    }
    info->has_struct_page_size = info->has_inode_size = k->size_word;
    info->struct_page_size = k->page_size;
    info->inode_size = k->size_word * sizeof(uint64_t);
    info->has_anon_vma_tree = info->has_vma_offset = info->has_vma_file =
        info->has_file_mapping = k->file_word;
    info->anon_vma_tree = k->tree_word * sizeof(uint64_t);
    info->vma_offset = k->offset_word * sizeof(uint64_t);
    info->vma_file = k->file_word * sizeof(uint64_t);
    info->file_mapping = k->mapping_word * sizeof(uint64_t);
    info->has_vma_copy_base = k->base_half;
    info->vma_copy_base = k->base_half * sizeof(uint32_t);
    info->has_btf_agrees = kernel_was_tried_for(SUBPROT_KERNEL_MATCHING_BTF);
    info->btf_agrees = !kernel_lacks(SUBPROT_KERNEL_MATCHING_BTF);
    for (unsigned bit = 1; kernel_describe_lack(bit); bit <<= 1) {
        if (kernel_lacks(bit)) {
            QAPI_LIST_APPEND(tail, g_strdup(kernel_describe_lack(bit)));
        }
    }
    return info;
}

SubprotInfo *qmp_query_subprot(Error **errp)
{
    SubprotMachineState *machine = find_machine(errp);
    SubprotSpaceList **tail;
    SubprotInfo *info;
    Space *space;

    if (!machine) {
        return NULL;
    }
    info = g_new0(SubprotInfo, 1);
    info->syscalls = machine->syscalls;
    info->memory = space_total_size();
    info->counters = g_new0(SubprotCounters, 1);
    info->counters->calls = linux_call_count;
    info->counters->denials = denial_count;
    tlb_banks_counters(&info->counters->fills, &info->counters->flushes);

    info->kernel = describe_kernel(&subprot_kernel);
    tail = &info->spaces;
    QTAILQ_FOREACH(space, &born_spaces, link) {
        SubprotSpace item = {
            .context = space->context,
            .page_size = space->mode_4k ? SUBPAGE : GUEST_PAGE,
            .memory = space_size(space),
            .dormant = space->dormant,
        };

        info->calls_in_flight += space->call_count;
        if (space_is_in_use(space)) {
            QAPI_LIST_APPEND(tail, g_memdup2(&item, sizeof(item)));
        }
    }
    return info;
}

void qmp_x_subprot_baseline(const char *file, Error **errp)
{
    SubprotMachineState *machine = find_machine(errp);

    if (machine) {
        subprot_set_baseline(machine, file, errp);
    }
}

void qmp_x_subprot_rewind(Error **errp)
{
    SubprotMachineState *machine = find_machine(errp);

    if (machine) {
        subprot_rewind(machine, errp);
    }
}

void qmp_subprot_audit_reset(Error **errp)
{
    if (report_is_open()) {
        report_reset();
    } else {
        error_setg(errp, "the audit is off; -M subprot,audit=ID turns it on");
    }
}

static char *prot_text(int prot)
{
    return g_strdup_printf("%c%c%c", prot & PAGE_READ ? 'r' : '-',
                           prot & PAGE_WRITE ? 'w' : '-',
                           prot & PAGE_EXEC ? 'x' : '-');
}

static char *describe_subpages(uint32_t word)
{
    char picture[SUBPAGES + 1] = "";

    for (int i = 0; i < SUBPAGES; i++) {
        picture[i] = ".rXX"[word >> 2 * (SUBPAGES - 1 - i) & 3];
    }
    return g_strdup_printf("0x%08" PRIx32 " [%s]", word, picture);
}

static char *describe_mapping(uint32_t v)
{
    g_autofree char *prot = prot_text(v);
    g_autofree char *max = prot_text(~v >> MAPPING_FORBIDDEN_SHIFT);

    if (!(v & MAPPING_MAPPED) || v & MAPPING_HIDDEN) {
        return g_strdup(v & MAPPING_HIDDEN ? "hidden" : "hole");
    }
    return g_strconcat(prot, " max ", max,
                       mapping_is_shared(v) ? " shared" : " private",
                       v & MAPPING_FILE ? " file" : " anonymous",
                       v & MAPPING_DONTFORK ? " dontfork" : "",
                       v & MAPPING_WIPEONFORK ? " wipeonfork" : "",
                       v & MAPPING_WIRED ? " wired" : "",
                       v & MAPPING_SEALED ? " sealed" : "",
                       v & MAPPING_GUARD ? " guard" : "",
                       v & MAPPING_ALIASED ? " aliased" : "",
                       v & MAPPING_NO_MERGE ? " no-merge" : "",
                       v & MAPPING_NO_SPLIT ? " no-split" : "", NULL);
}

static char *describe_tracking(uint32_t v)
{
    return g_strconcat(!(v & TRACK_OWNER) ? "" :
                       v & TRACK_CLEAN ? "userfaultfd clean" :
                                         "userfaultfd written",
                       v & TRACK_OWNER && v & TRACK_WATCHED ? ", " : "",
                       !(v & TRACK_WATCHED) ? "" :
                       v & TRACK_WATCH_CLEAN ? "watch clean" : "watch written",
                       NULL);
}

static const struct {
    uint32_t shown;     /* a change in these bits starts a new range */
    char *(*describe)(uint32_t value);
} views[LAYER_COUNT] = {
    [LAYER_SUBPAGE] = { UINT32_MAX, describe_subpages },
    [LAYER_MAPPING] = { (MAPPING_OF_ENTRY &
                         ~(MAPPING_FIRST | MAPPING_RELEASED)) |
                            MAPPING_KNOWN | MAPPING_BACKING_SHARED |
                            MAPPING_HIDDEN,
                        describe_mapping },
    [LAYER_TRACKING] = { TRACK_OWNER | TRACK_WATCHED | TRACK_ANY_CLEAN,
                         describe_tracking },
};

static vaddr range_end(Space *space, Layer layer, vaddr start, uint32_t value)
{
    vaddr end = space_span(space, layer, start, SUBPROT_USER_END,
                           views[layer].shown, value);

    return layer != LAYER_MAPPING ? end :
           space_span(space, layer, start + SUBPAGE, end, MAPPING_FIRST, 0);
}

SubprotRangeList *qmp_query_subprot_ranges(uint32_t context, bool has_start,
                                           uint64_t start, Error **errp)
{
    Space *space = find_space(context, errp);
    SubprotRangeList *list = NULL, **tail = &list;

    for (Layer layer = 0; space && layer < LAYER_COUNT; layer++) {
        vaddr address = has_start ? start & -BIT_ULL(layer_shift(layer)) : 0;

        for (int count = 0; count < MAX_RANGES && address < SUBPROT_USER_END;) {
            uint32_t value = space_value(space, layer, address) &
                             views[layer].shown;
            SubprotRange range = {
                address, range_end(space, layer, address, value), (int)layer
            };

            if (value && range.end > address) {
                range.description = views[layer].describe(value);
                QAPI_LIST_APPEND(tail, g_memdup2(&range, sizeof(range)));
                count++;
            }
            address = range.end;
        }
    }
    return list;
}

SubprotPage *qmp_query_subprot_page(uint32_t context, uint64_t address,
                                    Error **errp)
{
    Space *space = find_space(context, errp);
    PageRights rights = PAGE_RIGHTS_ALL;
    SubprotPage *page;

    if (!space) {
        return NULL;
    }
    if (address >= SUBPROT_USER_END) {
        error_setg(errp, "0x%" PRIx64 " is not a user address", address);
        return NULL;
    }
    layer_narrow(&space->layers, LAYER_SUBPAGE, address, &rights);
    layer_narrow(&space->layers, LAYER_MAPPING, address, &rights);
    page = g_new0(SubprotPage, 1);
    page->address = page_floor(address);
    for (int i = SUBPAGES - 1; i >= 0; i--) {
        QAPI_LIST_PREPEND(page->subpages,
                          prot_text(rights_prot(&rights, i * SUBPAGE)));
    }
    return page;
}

static void print_kernel(Monitor *mon, const SubprotKernelInfo *k)
{
    if (k->memory_model) {
        monitor_printf(mon, "kernel: %s memory, struct page %" PRIu64
                       " bytes, i_size at %" PRIu64 "\n", k->memory_model,
                       k->struct_page_size, k->inode_size);
    }
    if (k->has_vma_file) {
        monitor_printf(mon, "kernel: rb_root at %" PRIu64 ", vm_pgoff at %"
                       PRIu64 ", vm_file at %" PRIu64 ", f_mapping at %" PRIu64
                       "; copies are indexed by their %s\n", k->anon_vma_tree,
                       k->vma_offset, k->vma_file, k->file_mapping,
                       k->has_vma_copy_base ? "address" : "file");
    }
    if (k->has_btf_agrees && k->btf_agrees) {
        monitor_printf(mon, "kernel: its BTF agrees\n");
    }
    for (const strList *l = k->limits; l; l = l->next) {
        monitor_printf(mon, "kernel: %s\n", l->value);
    }
}

static void print_spaces(Monitor *mon, Error **errp)
{
    g_autoptr(SubprotInfo) info = qmp_query_subprot(errp);

    if (!info) {
        return;
    }
    monitor_printf(mon, "syscalls %s, memory %" PRIu64 " bytes, %" PRIu64
                   " calls in flight\n", info->syscalls ? "on" : "off",
                   info->memory, info->calls_in_flight);
    monitor_printf(mon, "calls %" PRIu64 ", fills %" PRIu64 ", denials %" PRIu64
                   ", flushes %" PRIu64 "\n", info->counters->calls,
                   info->counters->fills, info->counters->denials,
                   info->counters->flushes);
    for (SubprotSpaceList *l = info->spaces; l; l = l->next) {
        monitor_printf(mon, "context %" PRIu32 ": %" PRIu64 "K pages, %" PRIu64
                       " bytes%s\n", l->value->context,
                       l->value->page_size / 1024, l->value->memory,
                       l->value->dormant ? ", dormant" : "");
    }
    print_kernel(mon, info->kernel);
}

static void print_ranges(Monitor *mon, uint32_t context, Error **errp)
{
    g_autoptr(SubprotRangeList) list =
        qmp_query_subprot_ranges(context, false, 0, errp);
    int counts[LAYER_COUNT] = { 0 };

    for (SubprotRangeList *l = list; l; l = l->next) {
        monitor_printf(mon, "0x%013" PRIx64 "-0x%013" PRIx64 " %-8s %s\n",
                       l->value->start, l->value->end,
                       SubprotLayer_str(l->value->layer),
                       l->value->description);
        if (++counts[l->value->layer] == MAX_RANGES) {
            monitor_printf(mon, "... query-subprot-ranges has any others\n");
        }
    }
}

static void print_page(Monitor *mon, uint32_t context, vaddr address,
                       Error **errp)
{
    g_autoptr(SubprotPage) page = qmp_query_subprot_page(context, address,
                                                         errp);
    strList *l;

    if (!page) {
        return;
    }
    monitor_printf(mon, "page 0x%" PRIx64 "\n", page->address);
    for (int i = 0; i < SUBPAGES; i++) {
        monitor_printf(mon, " %x%s", i, i < SUBPAGES - 1 ? "  " : "\n");
    }
    for (l = page->subpages; l; l = l->next) {
        monitor_printf(mon, "%s%c", l->value, l->next ? ' ' : '\n');
    }
}

void hmp_subprot_audit_reset(Monitor *mon, const QDict *qdict)
{
    Error *err = NULL;

    qmp_subprot_audit_reset(&err);
    hmp_handle_error(mon, err);
}

void hmp_info_subprot(Monitor *mon, const QDict *qdict)
{
    uint64_t context = qdict_get_try_int(qdict, "context", 0);
    Error *err = NULL;

    if (!qdict_haskey(qdict, "context")) {
        print_spaces(mon, &err);
    } else if (!find_space(context, &err)) {
        /* @err is set.  Check first: the calls below cut it to 32 bits. */
    } else if (!qdict_haskey(qdict, "address")) {
        print_ranges(mon, context, &err);
    } else {
        print_page(mon, context, qdict_get_int(qdict, "address"), &err);
    }
    hmp_handle_error(mon, err);
}
