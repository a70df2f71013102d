/*
 * Find a function that Linux exports to its modules
 *
 * An entry of the kernel's table has the symbol's address, and then that of its
 * name.  The names follow the table, and both follow the read-only data.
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
    const uint8_t *found = memmem(image->bytes + from,
                                  end - (image->bytes + from), name,
                                  strlen(name) + 1);
    size_t offset = found ? found - image->bytes : 0;

    for (size_t at = QEMU_ALIGN_DOWN(offset, size);
         at > from && offset - at < MAX_TABLE_SIZE; at -= size) {
        if (word_at(image, at) == image->base + offset) {
            return local_entry(image, word_at(image, at - size));
        }
    }
    return 0;
}
