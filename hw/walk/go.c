/*
 * Walk a Go stack
 *
 * A Go frame has its return address at the bottom, where C has the back chain.
 * Its size is in the one instruction of the function's prologue that stores
 * that address; see cmd/internal/obj/ppc64/obj9.go in Go's source.  Looking for
 * that instruction needs no table, and so works in a stripped program too.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "walk.h"

/* r30 points to the goroutine, which starts with the bounds of its stack. */
#define GOROUTINE_REGISTER 30

#define MAX_C_FRAME (1 << 20)
#define MAX_FUNCTION (256 << 10)
#define BLOCK 512

/* Instructions, without their 16-bit immediates */
#define STDU_R31_R1 0xfbe10001
#define ADDIS_R31_R1 0x3fe10000
#define STD_R29_R31 0xfbbf0000
#define LIS_R31 0x3fe00000
#define ORI_R31_R31 0x63ff0000
#define MFLR_R29 0x7fa802a6
#define OPERATION 0xffff0000
#define DS_OPERATION 0xffff0003

/*
 * After "mflr r29", a frame of 32K or more has its offset in two instructions.
 * Older versions of Go store at that offset, and newer ones load it for stdux.
 */
static int64_t large_offset(const Memory *memory, uint64_t address)
{
    uint32_t high = memory_number(memory, address + 4, 4);
    uint32_t low = memory_number(memory, address + 8, 4);
    int64_t upper = (int16_t)high * 0x10000LL;

    if ((high & OPERATION) == ADDIS_R31_R1 &&
        (low & DS_OPERATION) == STD_R29_R31) {
        return upper + (int16_t)low;
    }
    return (high & OPERATION) != LIS_R31 ? 0 :
           (low & OPERATION) == ORI_R31_R31 ? upper + (uint16_t)low : upper;
}

/* The size of the frame of the function at @pc, which must have one; or 0 */
static uint64_t frame_size(const Memory *memory, uint64_t pc)
{
    uint64_t start = pc & -4ULL;
    uint8_t block[BLOCK];

    while (start && pc - start < MAX_FUNCTION) {
        size_t length = (start - 1) % BLOCK + 1;

        start -= length;
        if (!memory->read(memory->opaque, start, block, length)) {
            break;
        }
        for (int at = length - 4; at >= 0; at -= 4) {
            uint32_t word = little_endian(block + at, 4);
            int64_t offset =
                (word & DS_OPERATION) == STDU_R31_R1 ? (int16_t)(word & ~3) :
                word == MFLR_R29 ? large_offset(memory, start + at) : 0;

            if (offset < 0) {
                return -offset;
            }
        }
    }
    return 0;
}

size_t go_callers(const Memory *memory, const uint64_t *gpr, uint64_t pc,
                  uint64_t link, uint64_t *callers, size_t max)
{
    uint64_t sp = gpr[1], saved = memory_word(memory, sp), top, size;
    uint64_t goroutine = gpr[GOROUTINE_REGISTER];
    size_t count = 0;

    if (!saved || saved - sp < MAX_C_FRAME || !goroutine) {
        return 0;
    }
    top = memory_word(memory, goroutine + sizeof(top));
    if (sp >= top || sp < memory_word(memory, goroutine)) {
        return 0;
    }

    /*
     * If LR is in the frame, then the function at @pc has made that frame, and
     * no call since.  Otherwise LR points into the function that owns it.
     */
    if (saved != link) {
        pc = callers[count++] = link;
    }
    while (count < max && saved && !(saved % 4)) {
        size = frame_size(memory, pc);
        if (!size || size >= top - sp) {
            break;
        }
        sp += size;
        pc = callers[count++] = saved;
        saved = memory_word(memory, sp);
    }
    return count;
}
