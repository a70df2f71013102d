/*
 * The maps of one address space, and the rights that they leave
 *
 * The order of the layers, and their bits, are part of the stream's format.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LAYERS_H
#define SUBPROT_LAYERS_H

#include "subprot/accel/page-map.h"
#include "subprot/accel/subpages.h"

typedef enum Layer {
    /*
     * A word for each page, with two bits for each subpage from the top down:
     * 1 forbids stores, and 2 or 3 every access.
     */
    LAYER_SUBPAGE,
    LAYER_MAPPING,      /* MAPPING_* for each subpage */
    LAYER_TRACKING,     /* TRACK_* for each subpage */
    LAYER_COUNT
} Layer;

/*
 * In LAYER_MAPPING a page is either all zero, and left to the kernel, or has
 * MAPPING_KNOWN in each of its subpages.  Protections are three bits: read,
 * write and execute.
 */
#define MAPPING_PROT 7
#define MAPPING_BACKING_SHIFT 3
#define MAPPING_FORBIDDEN_SHIFT 6
#define MAPPING_FORBIDDEN (7 << MAPPING_FORBIDDEN_SHIFT) /* above the maximum */

/* Of the kernel's page, and so the same in all of its subpages: */
#define MAPPING_BACKING_PROT (7 << MAPPING_BACKING_SHIFT)
#define MAPPING_KNOWN (1 << 9)
#define MAPPING_BACKING_SHARED (1 << 10)
#define MAPPING_BACKING_FILE (1 << 11)
#define MAPPING_HIDDEN (1 << 26)    /* it is there for aliases only */
#define MAPPING_STEADY (1 << 27)    /* its file is code, and will not change */
#define MAPPING_BACKING_DONTFORK (1 << 29)
#define MAPPING_BACKING_WIPES (1 << 30)
#define MAPPING_FOLLOWS_SIZE 0x80000000 /* private, with no .bss or graft */
#define MAPPING_OF_PAGE (MAPPING_BACKING_PROT | MAPPING_KNOWN |          \
                         MAPPING_BACKING_SHARED | MAPPING_BACKING_FILE | \
                         MAPPING_HIDDEN | MAPPING_STEADY |               \
                         MAPPING_FOLLOWS_SIZE |                          \
                         MAPPING_BACKING_DONTFORK | MAPPING_BACKING_WIPES)

/* Of a subpage's bytes, which outlive its mapping: */
#define MAPPING_COPIED (1 << 12)    /* put there over those of the backing */
#define MAPPING_TOUCHED (1 << 13)   /* the process has had the right to write */
#define MAPPING_OF_BYTES (MAPPING_COPIED | MAPPING_TOUCHED)

/* Of a mapping: */
#define MAPPING_MAPPED (1 << 14)    /* without it, the subpage is a hole */
#define MAPPING_FILE (1 << 15)
#define MAPPING_DONTFORK (1 << 16)
#define MAPPING_WIPEONFORK (1 << 17)
#define MAPPING_WIRED (1 << 18)
#define MAPPING_NO_SPLIT (1 << 19)
#define MAPPING_NO_MERGE (1 << 20)
#define MAPPING_FIRST (1 << 21)     /* begins an entry with either of those */
#define MAPPING_SEALED (1 << 22)
#define MAPPING_GUARD (1 << 23)     /* by MADV_GUARD_INSTALL */
#define MAPPING_ALIASED (1 << 24)   /* see aliases.h */
#define MAPPING_ALIAS_SHARED (1 << 25)
#define MAPPING_RELEASED (1 << 28)  /* it has been discarded at some time */
#define MAPPING_OF_ALIAS (MAPPING_ALIASED | MAPPING_ALIAS_SHARED)
#define MAPPING_OF_ENTRY (UINT32_MAX & ~(MAPPING_OF_PAGE | MAPPING_OF_BYTES))

/* Two independent trackers.  A store clears the CLEAN bits. */
#define TRACK_OWNER 0xff            /* who registered it, or 0 */
#define TRACK_CLEAN (1 << 8)
#define TRACK_BY_PAGE (1 << 9)      /* a store counts for its whole page */
#define TRACK_SPARSE (1 << 10)      /* it may not be mapped */
#define TRACK_UNMAPPED (1 << 11)    /* it had an owner, until it was unmapped */
#define TRACK_OF_OWNER (TRACK_OWNER | TRACK_CLEAN | TRACK_BY_PAGE | \
                        TRACK_SPARSE | TRACK_UNMAPPED)
#define TRACK_WATCHED (1 << 12)
#define TRACK_WATCH_CLEAN (1 << 13)
#define TRACK_ANY_CLEAN (TRACK_CLEAN | TRACK_WATCH_CLEAN)

typedef struct Layers {
    PageMap map[LAYER_COUNT];
} Layers;

/* The log2 of the number of bytes that each value of a layer stands for */
static inline int layer_shift(Layer layer)
{
    return layer == LAYER_SUBPAGE ? GUEST_PAGE_BITS : SUBPAGE_BITS;
}

/* Whether a known subpage faults as if nothing were mapped there */
static inline bool mapping_is_void(uint32_t value)
{
    return !(value & MAPPING_MAPPED) ||
           value & (MAPPING_GUARD | MAPPING_HIDDEN);
}

static inline bool mapping_is_shared(uint32_t value)
{
    return value & (value & MAPPING_ALIASED ? MAPPING_ALIAS_SHARED :
                                              MAPPING_BACKING_SHARED);
}

static inline bool mapping_is_private_anonymous(uint32_t value)
{
    return !(value & MAPPING_FILE) && !mapping_is_shared(value);
}

/* Of the kernel's page: whether it gives SIGBUS past its file's end */
static inline bool mapping_follows_size(uint32_t value)
{
    return value & (MAPPING_FOLLOWS_SIZE | MAPPING_BACKING_SHARED);
}

/* Whether the subpage may be executed, though its backing might not */
bool mapping_lends_execute(uint32_t value);

/* Whether a value of LAYER_MAPPING forbids what the kernel's page allows */
bool mapping_overrules_kernel(uint32_t value, MMUAccessType access);

/* Take from @rights what one layer forbids in the page at @address. */
void layer_narrow(const Layers *layers, Layer layer, uint64_t address,
                  PageRights *rights);

/*
 * Take from @rights what any layer forbids.  If @access is a store and remains
 * allowed, record it.  Unless @may_grow, it may be recorded for a wider range.
 * Returns the CLEAN bits that this cleared.
 */
uint32_t layers_check(Layers *layers, uint64_t address, MMUAccessType access,
                      bool may_grow, PageRights *rights);

size_t layers_size(const Layers *layers);
void layers_clear(Layers *layers);

#endif
