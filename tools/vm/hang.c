/*
 * Where the vCPUs of a guest are, once its kernel no longer answers
 *
 * This goes through the monitor, and so needs nothing of the kernel.  Kernel
 * stacks are in the linear mapping, so their physical addresses are known.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elfutils/libdwfl.h>
#include <inttypes.h>

#include "internal.h"

#define MAX_FRAMES 32
#define MAX_CPUS 64
#define KERNEL_BASE 0xc000000000000000
#define MODULES_BASE 0xc008000000000000

/* QEMU loads the kernel here, and its first code runs before it has moved. */
#define LOAD_ADDRESS 0x400000

#define MSR_LE 1
#define MSR_RI 2
#define MSR_PR 0x4000
#define MSR_SF (1ULL << 63)
#define SRR1_ILLEGAL 0x80000
#define PROGRAM_CHECK 0x700
#define FIRST_VECTOR 0x100
#define FIRMWARE_END 0x1000
#define VECTORS_END 0x6000

/* An interrupt's frame has a marker, and two words later a struct pt_regs. */
#define MARKER 0x53474552
#define MARKER_BEFORE_6_2 0x7265677368657265
enum { SAVED_LR = 2, LAST_MARKER = 12, FRAME_WORDS };
enum { NIP = 32, MSR = 33, LINK = 36, TRAP = 40, REGISTER_WORDS };

typedef struct Tracer {
    Guest *guest;
    Dwfl_Module *kernel;    /* NULL if it cannot be read */
    uint64_t shift;         /* how far the kernel lies from address 0 */
    Hang *hang;
} Tracer;

static bool read_words(Guest *guest, uint64_t address, uint64_t *words,
                       int count)
{
    g_autofree char *line = g_strdup_printf("xp /%dgx 0x%" PRIx64, count,
                                            address & ~KERNEL_BASE);
    g_autofree char *text = monitor_ask(guest, 0, line);
    char *at = text;

    for (int i = 0; i < count; i++) {
        at = at ? strstr(at, " 0x") : NULL;
        if (!at) {
            return false;
        }
        words[i] = GUINT64_SWAP_LE_BE(g_ascii_strtoull(at, &at, 16));
    }
    return true;
}

/* In "info registers", the value after @name and @skip other values */
static uint64_t register_in(const char *text, const char *name, int skip)
{
    char *at = strstr(text, name);
    uint64_t value = 0;

    at = at ? at + strlen(name) : NULL;
    while (at && skip-- >= 0) {
        value = g_ascii_strtoull(at, &at, 16);
    }
    return value;
}

static uint64_t linked(const Tracer *t, uint64_t pc)
{
    return (pc - t->shift) | KERNEL_BASE;
}

static const char *function_at(const Tracer *t, uint64_t pc, GElf_Off *offset)
{
    Dwarf_Addr address = linked(t, pc), end = 0;
    GElf_Sym symbol;

    if (t->kernel) {
        dwfl_module_info(t->kernel, NULL, NULL, &end, NULL, NULL, NULL, NULL);
    }
    return address >= end ? NULL :
           dwfl_module_addrinfo(t->kernel, address, offset, &symbol, NULL, NULL,
                                NULL);
}

/* Whether the code at @pc is the kernel's at LOAD_ADDRESS */
static bool has_yet_to_move(const Tracer *t, uint64_t pc)
{
    Dwarf_Addr offset = (pc - LOAD_ADDRESS) | KERNEL_BASE, bias;
    Elf_Data *data = !t->kernel || pc >= KERNEL_BASE ? NULL : elf_getdata(
        dwfl_module_address_section(t->kernel, &offset, &bias), NULL);
    uint64_t words[4];

    return data && data->d_buf && offset + sizeof(words) <= data->d_size &&
           read_words(t->guest, pc, words, G_N_ELEMENTS(words)) &&
           !memcmp(words, (char *)data->d_buf + offset, sizeof(words));
}

static void add_place(const Tracer *t, uint64_t pc, bool is_return)
{
    uint64_t inside = pc - is_return * sizeof(uint32_t);
    GString *text = t->hang->text;
    GElf_Off offset;
    const char *name = function_at(t, inside, &offset), *file;
    int line;

    if (!name) {
        g_string_append_printf(text, "\n    in ?? (0x%" PRIx64 "%s)", pc,
                               pc >= MODULES_BASE ? ", in a module" : "");
        t->hang->lacks_symbols = true;
        return;
    }
    g_string_append_printf(text, "\n    in %s+0x%" PRIx64, name,
                           offset + pc - inside);
    file = dwfl_lineinfo(dwfl_module_getsrc(t->kernel, linked(t, inside)), NULL,
                         &line, NULL, NULL, NULL);
    if (file) {
        g_string_append_printf(text, " at %s:%d", file, line);
    }
}

/* Set @registers if the frame at @sp, which has @words, is an interrupt's. */
static bool find_interrupt(const Tracer *t, uint64_t sp, const uint64_t *words,
                           uint64_t *registers)
{
    for (size_t i = SAVED_LR;
         i <= LAST_MARKER && i * sizeof(sp) < words[0] - sp; i++) {
        if (words[i] == MARKER || words[i] == MARKER_BEFORE_6_2) {
            return read_words(t->guest, sp + (i + 2) * sizeof(sp), registers,
                              REGISTER_WORDS);
        }
    }
    return false;
}

/*
 * The first frame after @pc has no return address yet.  LR has the caller if
 * the function has made no frame, and no call.
 */
static void add_innermost(const Tracer *t, uint64_t pc, uint64_t link,
                          uint64_t sp)
{
    uint64_t caller = 0, words[SAVED_LR + 1] = { 0 };
    GElf_Off ignored;

    add_place(t, pc, false);
    if (read_words(t->guest, sp, &caller, 1)) {
        read_words(t->guest, caller, words, G_N_ELEMENTS(words));
    }
    if (link && link != words[SAVED_LR] &&
        function_at(t, link, &ignored) != function_at(t, pc, &ignored)) {
        add_place(t, link, true);
    }
}

static bool is_illegal(uint64_t vector, uint64_t srr1)
{
    return vector == PROGRAM_CHECK && srr1 & SRR1_ILLEGAL && !(srr1 & MSR_PR);
}

static void add_stack(const Tracer *t, uint64_t first)
{
    uint64_t words[FRAME_WORDS], registers[REGISTER_WORDS], sp = first;

    for (int i = 0; i < MAX_FRAMES && sp && (sp & ~KERNEL_BASE) >> 48 == 0 &&
                    read_words(t->guest, sp, words, FRAME_WORDS);
         i++, sp = words[0]) {
        if (sp != first && words[SAVED_LR]) {
            add_place(t, words[SAVED_LR], true);
        }
        if (!find_interrupt(t, sp, words, registers)) {
            continue;
        }
        if (registers[MSR] & MSR_PR || !registers[NIP]) {
            break;
        }
        registers[TRAP] &= 0xfff0;
        g_string_append_printf(t->hang->text, "\n    interrupt 0x%" PRIx64 ":",
                               registers[TRAP]);
        t->hang->is_illegal |= is_illegal(registers[TRAP], registers[MSR]);
        first = words[0];
        add_innermost(t, registers[NIP], registers[LINK], first);
    }
}

/*
 * The firmware runs in 32-bit mode.  An interrupt that comes before the kernel
 * has its own vectors runs the firmware's code there, in 64-bit mode, and leads
 * to further ones.  Its cause is lost, but so early it is all but certain.
 */
static bool is_trapped(const char *registers)
{
    return (register_in(registers, "MSR ", 0) & (MSR_SF | MSR_LE)) == MSR_SF &&
           register_in(registers, "NIP ", 0) < FIRMWARE_END &&
           register_in(registers, "SRR0 ", 0) - 1 < FIRMWARE_END;
}

static void add_cpu(Tracer *t, int cpu)
{
    g_autofree char *text = monitor_ask(t->guest, cpu, "info registers");
    uint64_t pc = register_in(text ?: "", "NIP ", 0);
    uint64_t link = register_in(text ?: "", "LR ", 0);
    uint64_t sp = register_in(text ?: "", "GPR00 ", 1);
    uint64_t msr = register_in(text ?: "", "MSR ", 0);
    GString *out = t->hang->text;

    /* A vCPU often stops as it takes an interrupt, before it has a frame. */
    if (text && !(msr & MSR_RI) && (pc & ~KERNEL_BASE) >= FIRST_VECTOR &&
        (pc & ~KERNEL_BASE) < VECTORS_END && msr & MSR_LE) {
        msr = register_in(text, "SRR1 ", 0);
        t->hang->is_illegal |= is_illegal(pc & 0xf00, msr);
        pc = register_in(text, "SRR0 ", 0);
    }
    g_string_append_printf(out, "\n  CPU %d", cpu);
    if (!text) {
        g_string_append(out, " cannot be read");
    } else if (is_trapped(text)) {
        g_string_append(out, " has taken an exception before the kernel had "
                        "handlers, as at an illegal instruction");
        t->hang->is_illegal = true;
    } else if (msr & MSR_PR) {
        g_string_append_printf(out, " runs a program, at 0x%" PRIx64, pc);
    } else if (!(msr & MSR_LE)) {
        g_string_append(out, cpu ? " has not been started" :
                                   " is in the firmware");
    } else {
        g_string_append_c(out, ':');
        t->shift = has_yet_to_move(t, pc) ? LOAD_ADDRESS : 0;
        add_innermost(t, pc, link, sp);
        add_stack(t, sp);
    }
}

static int no_debuginfo(Dwfl_Module *module, void **data, const char *name,
                        Dwarf_Addr base, const char *file, const char *link,
                        GElf_Word crc, char **found)
{
    return -1;
}

bool hang_describe(Guest *guest, Hang *hang)
{
    static const Dwfl_Callbacks callbacks = { .find_debuginfo = no_debuginfo };
    const char *vmlinux = guest->machine->kernel.vmlinux;
    Tracer t = { guest, .hang = hang };
    Dwfl *dwfl;

    if (!monitor_execute(guest, "stop", "", NULL)) {
        return false;
    }
    dwfl = dwfl_begin(&callbacks);
    t.kernel = dwfl_report_elf(dwfl, vmlinux, vmlinux, -1, 0, true);
    dwfl_report_end(dwfl, NULL, NULL);
    for (int cpu = 0; cpu < MIN(guest->machine->smp, MAX_CPUS); cpu++) {
        add_cpu(&t, cpu);
    }
    dwfl_end(dwfl);
    return true;
}

bool hang_is_certain(Guest *guest)
{
    g_autofree char *text = monitor_ask(guest, 0, "info registers");

    return text && (is_trapped(text) ||
                    (register_in(text, "NIP ", 0) < FIRMWARE_END &&
                     is_illegal(register_in(text, "NIP ", 0) & 0xf00,
                                register_in(text, "SRR1 ", 0))));
}
