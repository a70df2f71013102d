/*
 * After exec in 4K mode: set AT_PAGESZ, and record the program's segments
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/signal-frame.h"
#include "elf-image.h"

#define MAX_STACK_FAULTS 1000
#define AUXV_REACH 160

static int segment_prot(const Elf64_Phdr *h)
{
    return (h->p_flags & PF_R ? LINUX_PROT_READ : 0) |
           (h->p_flags & PF_W ? LINUX_PROT_WRITE : 0) |
           (h->p_flags & PF_X ? LINUX_PROT_EXEC : 0);
}

/*
 * Record a segment that the kernel has mapped.  If the next segment shares its
 * last page, that one overwrites the page's bits, as it did the kernel's
 * mapping.
 */
static void enter_segment(Call *call, const Elf64_Phdr *h, vaddr bias)
{
    int prot = mapping_implied_prot(call, segment_prot(h));
    int zero_prot = prot | LINUX_PROT_RW;
    vaddr start = (bias + h->p_vaddr) & -SUBPAGE;
    vaddr middle = subpage_ceil(bias + h->p_vaddr + h->p_filesz);
    vaddr end = subpage_ceil(bias + h->p_vaddr + h->p_memsz);

    if (start >= middle || middle > end || end > call_task_size(call) ||
        !space_has_room_for_range(call->space)) {
        return;
    }
    mapping_update(call, page_floor(start), page_ceil(middle), MAPPING_OF_PAGE,
                   MAPPING_KNOWN | MAPPING_BACKING_FILE | MAPPING_STEADY |
                   mapping_backing_bits(prot) |
                   (prot & LINUX_PROT_WRITE ? MAPPING_TOUCHED : 0));
    mapping_update(call, page_ceil(middle), page_ceil(end), MAPPING_OF_PAGE,
                   MAPPING_KNOWN | mapping_backing_bits(zero_prot));
    mapping_update(call, start, middle, MAPPING_OF_ENTRY,
                   MAPPING_MAPPED | MAPPING_FILE | mapping_prot_bits(prot));
    mapping_update(call, middle, end, MAPPING_OF_ENTRY,
                   MAPPING_MAPPED | mapping_prot_bits(zero_prot));
    mapping_update(call, middle, MIN(end, page_ceil(middle)), 0,
                   MAPPING_COPIED);
    if (!(prot & LINUX_PROT_EXEC) &&
        mapping_has(call, page_floor(start), start, LINUX_PROT_EXEC)) {
        qatomic_set(&call->space->diverts, true);
    }
}

typedef struct Image {
    uint64_t header;    /* where its ELF header is */
    uint64_t entry;     /* its entry point; 0 if it is an interpreter */
} Image;

/*
 * Record the segments of a program or an interpreter.  If its headers are not
 * mapped, its pages stay unknown.
 */
static ROUTINE(enter_image, Image)
{
    void *bytes = call_buffer(call);
    vaddr bias;

    BEGIN;
    AWAIT(image_header_probed, call_probe_read(call, v->header));
    if (!call_try_read(call, v->header, bytes, SUBPAGE)) {
        RETURN(0);
    }
    bias = !v->entry ? v->header :
           v->entry - call_swap64(call, ((Elf64_Ehdr *)bytes)->e_entry);
    for (unsigned i = 0; i < image_header_count(call, bytes); i++) {
        Elf64_Phdr header = image_header(call, bytes, i);

        if (is_loaded(&header) && !(bias % GUEST_PAGE)) {
            enter_segment(call, &header, bias);
        }
    }
    RETURN(0);
}

typedef struct Auxiliaries {
    uint64_t cursor;    /* at AT_PAGESZ; the entries needed here follow it */
    uint64_t headers, interpreter, entry;
} Auxiliaries;

static ROUTINE(enter_program, Auxiliaries)
{
    uint64_t pair[2];

    BEGIN;
    AWAIT(auxv_tail_probed, call_probe_read(call, v->cursor + AUXV_REACH));
    for (vaddr at = v->cursor; at < v->cursor + AUXV_REACH;
         at += sizeof(pair)) {
        if (!call_try_read(call, at, pair, sizeof(pair)) || !pair[0]) {
            break;
        }
        call_swap64s(call, pair, sizeof(pair));
        v->headers = pair[0] == AT_PHDR ? pair[1] : v->headers;
        v->interpreter = pair[0] == AT_BASE ? pair[1] : v->interpreter;
        v->entry = pair[0] == AT_ENTRY ? pair[1] : v->entry;
    }
    if (v->entry) {
        AWAIT(program_entered, call_subroutine(call, &enter_image, &(Image) {
            v->headers & -SUBPAGE, v->entry
        }));
    }
    if (v->entry && exec_is_of_copy(call)) {
        AWAIT(program_headers_restored,
              mapping_restore_headers(call, v->headers & -SUBPAGE));
    }
    if (v->interpreter) {
        TAIL(call_subroutine(call, &enter_image, &(Image) { v->interpreter }));
    }
    RETURN(0);
}

typedef struct StackWalk {
    uint64_t cursor;
    uint64_t lists_passed;      /* argv, and then envp */
} StackWalk;

/*
 * Find AT_PAGESZ on the new stack, and set it to 4K.  The stack has argc, argv
 * and envp, which each end in NULL, and then the auxiliary vector.  Returns the
 * fault to take before going on, or SUBPROT_RESUME when done.
 */
static SubprotAction walk_stack(Call *call, StackWalk *v)
{
    size_t size = call_long_size(call);
    uint8_t bytes[8];

    for (int i = 0; i < SUBPAGE; i++) {
        uint64_t word;

        if (!call_try_read(call, v->cursor, bytes, size)) {
            return (SubprotAction) { SUBPROT_LOAD, v->cursor };
        }
        word = call_get_long(call, bytes);
        if (v->lists_passed < 2) {
            v->lists_passed += !word;
            v->cursor += size;
        } else if (word != AT_NULL && word != AT_PAGESZ) {
            v->cursor += 2 * size;
        } else {
            call_put_long(call, bytes, SUBPAGE);
            if (word == AT_NULL ||
                call_try_write(call, v->cursor + size, bytes, size)) {
                return (SubprotAction) { SUBPROT_RESUME };
            }
            return (SubprotAction) { SUBPROT_STORE, v->cursor + size };
        }
    }

    /* Yield on a long stack, by a harmless fault on a page that is present. */
    return (SubprotAction) { SUBPROT_LOAD, call->cpu->env.gpr[1] };
}

/*
 * For an exec that did not run inside the kernel.  No request is possible then,
 * so the stack's pages are brought in by faults.
 */
static ROUTINE(set_auxv_page_size, StackWalk)
{
    SubprotAction fault;

    BEGIN;
    call->flags &= ~(CALL_32_BIT | CALL_LITTLE_ENDIAN);
    call->flags |= call_msr_flags(call->cpu->env.msr);
    v->cursor = call->cpu->env.gpr[1] + call_long_size(call);

    POINT(mapping_set_page_size);
    fault = walk_stack(call, v);
    if (fault.kind != SUBPROT_RESUME && ++call->tries <= MAX_STACK_FAULTS) {
        AGAIN(call_fault(call, fault));
    }
    return call_end(call);
}

static ROUTINE(start_program, StackWalk)
{
    uint64_t msr = subprot_user_register(call->cpu, PT_MSR);
    SubprotAction fault;

    BEGIN;
    if (exec_is_of_copy(call)) {
        call->space->runs_copy = true;
        AWAIT(program_named, mapping_name_copy(call));
    }
    AWAIT(program_rules_learned, mapping_learn_rules(call));
    call->flags &= ~(CALL_32_BIT | CALL_LITTLE_ENDIAN);
    call->flags |= call_msr_flags(msr);
    v->cursor = subprot_user_register(call->cpu, PT_R1) + call_long_size(call);

    POINT(program_stack_walked);
    fault = walk_stack(call, v);
    if (fault.kind != SUBPROT_RESUME && ++call->tries <= MAX_STACK_FAULTS) {
        AGAIN(fault.kind == SUBPROT_STORE ?
                  call_probe_write(call, fault.address) :
                  call_probe_read(call, fault.address));
    }
    if (call->flags & CALL_32_BIT) {
        RETURN(0);
    }
    TAIL(call_subroutine(call, &enter_program, &(Auxiliaries) { v->cursor }));
}

void mapping_start_program(Call *call)
{
    call_routine(call, call->flags & CALL_INSIDE ? &start_program :
                                                   &set_auxv_page_size);
}
