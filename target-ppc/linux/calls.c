/*
 * Step in where Linux calls a system call's function, and call such functions
 *
 * Between seccomp and tracers on the way in, and signals on the way out, the
 * kernel calls one entry of sys_call_table.  The machine can take that call's
 * place.  It then acts as a kernel function with its own stack frame, and calls
 * other entries of the table.  Their return address is the start of pause(2)'s
 * function, which is intercepted too, so the machine regains control there.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "exec/address-spaces.h"
#include "linux.h"
#include "subprot/accel/code.h"

#define MAX_NUMBERS 512
#define MAX_IMAGE_SIZE (256 * MiB)

enum {
    NR_BREAK = 17, NR_PAUSE = 29, NR_MMAP = 90, NR_MMAP2 = 192, NR_FUTEX = 221
};

/*
 * Words of the paca that may hold kernelbase.  A kernel without a TOC has it in
 * the first of them.
 */
#define PACA_FIRST_CANDIDATE 2
#define PACA_LAST_CANDIDATE 3

/* Words of struct pt_regs */
enum { REGS_R1 = 1, REGS_R3 = 3, REGS_R31 = 31, REGS_NIP };

/* The words of our frame.  In both ABIs a callee may write those below TAG. */
enum {
    FRAME_CHAIN,
    FRAME_SAVED_LR = 2,
    FRAME_TAG = 14,
    FRAME_USER_REGS,
    FRAME_TAKES_REGS,   /* the functions want a pt_regs, not six arguments */
    FRAME_ARGUMENTS,
    FRAME_WORDS = FRAME_ARGUMENTS + 7,
};

#define FRAME_SIZE (FRAME_WORDS * sizeof(uint64_t))
#define TAG 0x73756270726f7421ULL

/* Written under the BQL.  The translator reads function_set without it. */
static vaddr kernel_base;
static bool searched;
static vaddr functions[2][MAX_NUMBERS];     /* native, and for 32-bit tasks */
static vaddr fault_fixup;
static vaddr function_set[8 * MAX_NUMBERS];

static vaddr *set_slot(vaddr address)
{
    size_t i = (address * 0x9e3779b97f4a7c15ULL >> 32) %
               ARRAY_SIZE(function_set);

    while (qatomic_read(&function_set[i]) &&
           qatomic_read(&function_set[i]) != address) {
        i = (i + 1) % ARRAY_SIZE(function_set);
    }
    return &function_set[i];
}

bool subprot_intercepts(PowerPCCPU *cpu, vaddr address)
{
    return qatomic_read(set_slot(address));
}

bool subprot_is_at_fault_fixup(PowerPCCPU *cpu)
{
    return cpu->env.nip == qatomic_read(&fault_fixup);
}

bool subprot_knows_fault_fixup(void)
{
    return fault_fixup;
}

static void intercept_function(vaddr address)
{
    qatomic_set(set_slot(address), address);
    subprot_invalidate_code(address - LINUX_PAGE_OFFSET, sizeof(uint32_t));
}

static bool is_in_image(vaddr address)
{
    return address - kernel_base < MAX_IMAGE_SIZE;
}

static uint64_t table_word(const uint64_t *word, bool little)
{
    return little ? le64_to_cpu(*word) : be64_to_cpu(*word);
}

/*
 * Recognise a system call table: the numbers that were never given a call all
 * have the same function, and some common calls have others.
 */
static bool is_table(const uint64_t *table, bool little)
{
    static const uint8_t unused[] = {
        31, 32, 35, 44, 53, 56, 58, 98, 101, 224
    };
    static const uint8_t used[] = { 1, 3, 11, NR_PAUSE, NR_MMAP, 91, 120 };

    for (int i = 0; i < ARRAY_SIZE(unused); i++) {
        if (table[unused[i]] != table[NR_BREAK] || !table[NR_BREAK]) {
            return false;
        }
    }
    for (int i = 0; i < ARRAY_SIZE(used); i++) {
        if (table[used[i]] == table[NR_BREAK] ||
            !is_in_image(table_word(&table[used[i]], little))) {
            return false;
        }
    }
    return is_in_image(table_word(&table[NR_BREAK], little));
}

/*
 * Record and intercept a table's functions.  Taking words past its end does no
 * harm: no call is dispatched to them.
 */
static void take_table(const LinuxImage *image, const uint64_t *table)
{
    vaddr *entries = functions[table[NR_MMAP2] != table[NR_BREAK]];

    if (entries[NR_MMAP]) {
        return;
    }
    for (int i = 0; i < MAX_NUMBERS; i++) {
        vaddr address = table_word(&table[i], image->little);

        if (is_in_image(address)) {
            entries[i] = linux_function_code(image, address);
            intercept_function(entries[i]);
        }
    }
}

static void take_fault_fixup(const LinuxImage *image, size_t table_offset)
{
    if (!fault_fixup) {
        vaddr found =
            linux_find_export(image, table_offset, "fixup_user_fault") ?:
            linux_find_fault_fixup(image, functions[0][NR_FUTEX]);

        qatomic_set(&fault_fixup, found);
        if (fault_fixup) {
            intercept_function(fault_fixup);
        }
    }
}

static bool has_table_at(const uint64_t *words, size_t count, size_t i)
{
    return i + MAX_NUMBERS <= count &&
           (is_table(words + i, true) || is_table(words + i, false));
}

static void search_image(void)
{
    /* A rewound guest has the same kernel, so first look where that had one. */
    static size_t last_start;
    LinuxImage image = { 0 };
    MemoryRegion *ram = linux_map_image(kernel_base, MAX_IMAGE_SIZE, &image);
    const uint64_t *words = (const uint64_t *)image.bytes;
    size_t count = image.size / sizeof(*words);

    for (size_t i = has_table_at(words, count, last_start) ? last_start : 0;
         i < count; i++) {
        if (has_table_at(words, count, i)) {
            last_start = functions[0][NR_MMAP] || functions[1][NR_MMAP] ?
                         last_start : i;
            image.little = is_table(words + i, true);
            take_table(&image, words + i);
            take_fault_fixup(&image, i * sizeof(*words));

            /* A table for 32-bit tasks lies beside the native one. */
            count = MIN(count, i + 3 * MAX_NUMBERS);
        }
    }
    memory_region_unref(ram);
}

void subprot_set_kernel_base(vaddr base)
{
    memset(functions, 0, sizeof(functions));
    memset(function_set, 0, sizeof(function_set));
    qatomic_set(&fault_fixup, 0);
    kernel_base = linux_is_linear(base) ? page_floor(base) : 0;
    searched = kernel_base;
    if (kernel_base) {
        search_image();
    }
}

vaddr subprot_kernel_base(void)
{
    return kernel_base;
}

static vaddr find_kernel_base(PowerPCCPU *cpu)
{
    vaddr paca = cpu->env.spr[SPR_SPRG1], base = -1;
    uint64_t word;

    for (int i = PACA_FIRST_CANDIDATE; i <= PACA_LAST_CANDIDATE; i++) {
        if (linux_load(paca + i * sizeof(word), linux_is_little_endian(cpu),
                       &word) && linux_is_linear(word)) {
            base = MIN(base, word);
        }
    }
    return base;
}

bool subprot_can_step_in(PowerPCCPU *cpu, bool narrow)
{
    if (!searched) {
        subprot_set_kernel_base(find_kernel_base(cpu));
        searched = true;
    }
    return functions[false][NR_PAUSE] && functions[narrow][NR_MMAP];
}

static void set_word(PowerPCCPU *cpu, vaddr base, int index, uint64_t word)
{
    linux_store(base + index * sizeof(word), linux_is_little_endian(cpu), word);
}

/*
 * Find the user's pt_regs in @frame.  The outermost frame has them, after a
 * header whose size varies.
 */
static vaddr find_regs_in(PowerPCCPU *cpu, vaddr frame,
                          const SubprotEntry *entry)
{
    for (int i = 4; i <= 16; i++) {
        vaddr regs = frame + i * sizeof(uint64_t);

        if (linux_word(cpu, regs, REGS_R1) == entry->sp &&
            linux_word(cpu, regs, REGS_NIP) == entry->next_instruction) {
            return regs;
        }
    }
    return 0;
}

/*
 * The outermost frame belongs to the caller's caller; or to the caller, if the
 * dispatcher made a tail call.
 */
static vaddr find_user_regs(PowerPCCPU *cpu, const SubprotEntry *entry)
{
    vaddr caller = cpu->env.gpr[1];

    return find_regs_in(cpu, linux_word(cpu, caller, FRAME_CHAIN), entry) ?:
           find_regs_in(cpu, caller, entry);
}

bool subprot_step_in(PowerPCCPU *cpu, SubprotEntry *entry)
{
    CPUPPCState *env = &cpu->env;
    vaddr frame = env->gpr[1] - FRAME_SIZE, regs;

    if (entry->number >= MAX_NUMBERS ||
        env->nip != functions[entry->narrow][entry->number]) {
        return false;
    }
    regs = find_user_regs(cpu, entry);
    if (!regs) {
        entry->is_lost = true;
        return false;
    }
    for (int i = 0; i < ARRAY_SIZE(entry->args); i++) {
        entry->args[i] = linux_word(cpu, regs, REGS_R3 + i) &
                         (entry->narrow ? UINT32_MAX : UINT64_MAX);
    }
    set_word(cpu, env->gpr[1], FRAME_SAVED_LR, env->lr);
    set_word(cpu, frame, FRAME_CHAIN, env->gpr[1]);
    set_word(cpu, frame, FRAME_TAG, TAG);
    set_word(cpu, frame, FRAME_USER_REGS, regs);
    set_word(cpu, frame, FRAME_TAKES_REGS, env->gpr[3] == regs);
    env->gpr[1] = frame;
    env->nip = env->lr = functions[false][NR_PAUSE];
    return true;
}

bool subprot_is_our_call(PowerPCCPU *cpu)
{
    return cpu->env.lr == functions[false][NR_PAUSE] &&
           cpu->env.nip != cpu->env.lr;
}

bool subprot_has_returned(PowerPCCPU *cpu)
{
    const CPUPPCState *env = &cpu->env;

    return env->nip == functions[false][NR_PAUSE] &&
           linux_word(cpu, env->gpr[1], FRAME_TAG) == TAG &&
           linux_word(cpu, env->gpr[1], FRAME_CHAIN) ==
               env->gpr[1] + FRAME_SIZE;
}

bool subprot_call_function(PowerPCCPU *cpu, uint64_t number, bool narrow,
                           const uint64_t *args)
{
    CPUPPCState *env = &cpu->env;
    bool takes_regs = linux_word(cpu, env->gpr[1], FRAME_TAKES_REGS);

    if (number >= MAX_NUMBERS || !functions[narrow][number]) {
        return false;
    }
    for (int i = 0; i < 6; i++) {
        env->gpr[3 + i] = narrow ? (uint32_t)args[i] : args[i];
        if (takes_regs) {
            set_word(cpu, env->gpr[1], FRAME_ARGUMENTS + i, env->gpr[3 + i]);
        }
    }
    if (takes_regs) {
        env->gpr[3] = env->gpr[1] +
                      (FRAME_ARGUMENTS - REGS_R3) * sizeof(uint64_t);
    }
    env->lr = functions[false][NR_PAUSE];
    env->nip = env->ctr = env->gpr[12] = functions[narrow][number];
    return true;
}

void subprot_step_out(PowerPCCPU *cpu, int64_t result)
{
    CPUPPCState *env = &cpu->env;

    set_word(cpu, env->gpr[1], FRAME_TAG, 0);
    env->gpr[1] += FRAME_SIZE;
    env->gpr[3] = result;
    env->nip = env->lr = linux_word(cpu, env->gpr[1], FRAME_SAVED_LR);
}

uint64_t subprot_user_register(PowerPCCPU *cpu, int index)
{
    return linux_word(cpu, linux_word(cpu, cpu->env.gpr[1], FRAME_USER_REGS),
                      index);
}

uint64_t subprot_swap_user_r31(PowerPCCPU *cpu, uint64_t value)
{
    vaddr regs = linux_word(cpu, cpu->env.gpr[1], FRAME_USER_REGS);
    uint64_t old = linux_word(cpu, regs, REGS_R31);

    set_word(cpu, regs, REGS_R31, value);
    return old;
}
