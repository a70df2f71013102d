/*
 * Find a function of Linux, by its export to modules or by a call to it
 *
 * An entry of the table of exports has the symbol's address, and then that of
 * its name.  The names follow the table, and both follow the read-only data.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "linux.h"

#define MAX_DISTANCE_TO_NAME (16 * MiB)
#define MAX_TABLE_SIZE (4 * MiB)

/* Under ELFv2, a function may begin with two instructions that set r2. */
#define OPCODE_AND_TARGET_MASK 0xffe00000
#define ADDIS_R2 0x3c400000
#define LOCAL_ENTRY_OFFSET 8

#define MAX_DISTANCE_TO_CALLER (32 * KiB)
#define LI(reg, value) (0x38000000 | (reg) << 21 | (value))
#define BL_MASK 0xfc000003
#define BL 0x48000001

enum { OPCODE_BC = 16, OPCODE_B = 18, OPCODE_BCLR = 19 };

static uint64_t word_at(const LinuxImage *image, size_t offset)
{
    return offset > image->size - sizeof(uint64_t) ? 0 :
           image->little ? ldq_le_p(image->bytes + offset) :
                           ldq_be_p(image->bytes + offset);
}

vaddr linux_function_code(const LinuxImage *image, vaddr symbol)
{
    uint64_t first = word_at(image, symbol - image->base);

    return first - image->base < image->size ? first : symbol;
}

/* Where the kernel's own calls enter the function; 0 if it is not in @image */
static vaddr local_entry(const LinuxImage *image, vaddr symbol)
{
    uint64_t first = word_at(image, symbol - image->base);
    uint32_t instruction = image->little ? first : first >> 32;

    return !first ? 0 :
           (instruction & OPCODE_AND_TARGET_MASK) == ADDIS_R2 ?
           symbol + LOCAL_ENTRY_OFFSET : linux_function_code(image, symbol);
}

vaddr linux_find_export(const LinuxImage *image, size_t from, const char *name)
{
    const size_t size = sizeof(uint64_t);
    const uint8_t *end = image->bytes + MIN(image->size,
                                            from + MAX_DISTANCE_TO_NAME);
    size_t length = strlen(name) + 1;

    /* A rewound guest has the same kernel, so first look where that had it. */
    static size_t offset;

    if (offset < from || offset + length > end - image->bytes ||
        memcmp(image->bytes + offset, name, length)) {
        const uint8_t *found = memmem(image->bytes + from,
                                      end - (image->bytes + from), name,
                                      length);

        offset = found ? found - image->bytes : 0;
    }
    for (size_t at = QEMU_ALIGN_DOWN(offset, size);
         at > from && offset - at < MAX_TABLE_SIZE; at -= size) {
        if (word_at(image, at) == image->base + offset) {
            return local_entry(image, word_at(image, at - size));
        }
    }
    return 0;
}

vaddr linux_find_fault_fixup(const LinuxImage *image, vaddr futex)
{
    size_t middle = (futex - image->base) & -sizeof(uint32_t);
    size_t at = middle - MIN(middle, MAX_DISTANCE_TO_CALLER);
    bool has_flags = false, has_null = false, has_constant = false;
    vaddr found = 0;

    for (; middle < image->size && at < middle + MAX_DISTANCE_TO_CALLER;
         at += sizeof(uint32_t)) {
        uint32_t instruction = word_at(image, at) >> (image->little ? 0 : 32);
        vaddr target = image->base + at + sextract32(instruction & ~3, 0, 26);
        int opcode = instruction >> 26;

        has_constant |= (instruction & ~UINT16_MAX) == LI(4, 0);
        has_flags |= instruction == LI(5, LINUX_FAULT_FLAG_WRITE);
        has_null |= instruction == LI(6, 0);
        if ((instruction & BL_MASK) == BL && has_flags && has_null &&
            !has_constant && target - image->base < image->size) {
            if (found && found != target) {
                return 0;
            }
            found = target;
        }
        if (opcode == OPCODE_BC || opcode == OPCODE_B ||
            opcode == OPCODE_BCLR) {
            has_flags = has_null = has_constant = false;
        }
    }
    return found;
}
