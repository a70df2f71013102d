/*
 * The layers of one address space, and the access rights that they allow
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
     * subpage_prot()'s word for each 64K page.  It has two bits for each
     * subpage, with the first subpage in the top bits: 1 forbids stores, and 2
     * or 3 forbids every access.
     */
    LAYER_SUBPAGE,
    LAYER_MAPPING,      /* MAPPING_* for each subpage */
    LAYER_TRACKING,     /* TRACK_* for each subpage */
    LAYER_COUNT
} Layer;

/*
 * In LAYER_MAPPING a page is either all zero, and left to the kernel, or has
 * MAPPING_KNOWN in each of its subpages.  A protection is three bits: read,
 * write and execute.  MAPPING_PROT is the subpage's protection, and
 * MAPPING_BACKING_PROT that of the kernel's page.  MAPPING_FORBIDDEN has the
 * rights that mprotect may not give the subpage.
 */
#define MAPPING_PROT 7
#define MAPPING_BACKING_SHIFT 3
#define MAPPING_FORBIDDEN_SHIFT 6
#define MAPPING_FORBIDDEN (7 << MAPPING_FORBIDDEN_SHIFT) /* above max prot */

/* These describe the kernel's 64K page, so its subpages all agree: */
#define MAPPING_BACKING_PROT (7 << MAPPING_BACKING_SHIFT)
#define MAPPING_KNOWN (1 << 9)
#define MAPPING_BACKING_SHARED (1 << 10)
#define MAPPING_BACKING_FILE (1 << 11)
#define MAPPING_HIDDEN (1 << 26)    /* mapped only to hold aliases' bytes */
/* It maps a program or a library, whose file is assumed not to change. */
#define MAPPING_STEADY (1 << 27)
#define MAPPING_BACKING_DONTFORK (1 << 29)
#define MAPPING_BACKING_WIPES (1 << 30)

/* A private file's page that is not STEADY; see mapping_follows_size() */
#define MAPPING_FOLLOWS_SIZE 0x80000000

#define MAPPING_OF_PAGE (MAPPING_BACKING_PROT | MAPPING_KNOWN |          \
                         MAPPING_BACKING_SHARED | MAPPING_BACKING_FILE | \
                         MAPPING_HIDDEN | MAPPING_STEADY |               \
                         MAPPING_FOLLOWS_SIZE |                          \
                         MAPPING_BACKING_DONTFORK | MAPPING_BACKING_WIPES)

/* These describe a subpage's bytes, and stay when it is unmapped: */
/* The machine has overwritten them, so no file can supply them again. */
#define MAPPING_COPIED (1 << 12)
#define MAPPING_TOUCHED (1 << 13)   /* the process has had the right to write */
#define MAPPING_OF_BYTES (MAPPING_COPIED | MAPPING_TOUCHED)

/* These describe the 4K mapping that the subpage belongs to: */
#define MAPPING_MAPPED (1 << 14)    /* without it, the subpage is a hole */
#define MAPPING_FILE (1 << 15)
#define MAPPING_DONTFORK (1 << 16)
#define MAPPING_WIPEONFORK (1 << 17)
#define MAPPING_WIRED (1 << 18)
#define MAPPING_NO_SPLIT (1 << 19)
#define MAPPING_NO_MERGE (1 << 20)
#define MAPPING_FIRST (1 << 21)     /* starts a NO_SPLIT or NO_MERGE entry */
#define MAPPING_SEALED (1 << 22)
#define MAPPING_GUARD (1 << 23)     /* by MADV_GUARD_INSTALL */
#define MAPPING_ALIASED (1 << 24)   /* see aliases.h */
#define MAPPING_ALIAS_SHARED (1 << 25)
#define MAPPING_RELEASED (1 << 28)  /* was discarded, or grafted as PROT_NONE */
#define MAPPING_OF_ALIAS (MAPPING_ALIASED | MAPPING_ALIAS_SHARED)
#define MAPPING_OF_ENTRY (UINT32_MAX & ~(MAPPING_OF_PAGE | MAPPING_OF_BYTES))

/*
 * Bits for two independent trackers: userfaultfd (TRACK_OF_OWNER), and write
 * watches.  A store clears both CLEAN bits.
 */
/* The SpaceFile.owner of the userfaultfd that has registered it, or 0 */
#define TRACK_OWNER 0xff
#define TRACK_CLEAN (1 << 8)
#define TRACK_BY_PAGE (1 << 9)      /* a store dirties the whole 64K page */
#define TRACK_SPARSE (1 << 10)      /* perhaps unmapped: ask the kernel */
#define TRACK_UNMAPPED (1 << 11)    /* was registered, and then unmapped */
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

/* Whether accesses to this page must raise SIGBUS past its file's end */
static inline bool mapping_follows_size(uint32_t value)
{
    return value & (MAPPING_FOLLOWS_SIZE | MAPPING_BACKING_SHARED);
}

/*
 * Whether the subpage is executable while its backing page may not be.  The TLB
 * fill then allows a fetch wherever the kernel allows a load.
 */
bool mapping_lends_execute(uint32_t value);

/* Whether a value of LAYER_MAPPING forbids what the kernel's page allows */
bool mapping_overrules_kernel(uint32_t value, MMUAccessType access);

/* Take from @rights what one layer forbids in the page at @address. */
void layer_narrow(const Layers *layers, Layer layer, uint64_t address,
                  PageRights *rights);

/*
 * Take from @rights what any layer forbids.  If @access is a store and remains
 * allowed, mark the subpage written in LAYER_TRACKING.  Unless @may_grow, a
 * wider range may be marked, so that the map needs no more memory.  Returns the
 * CLEAN bits that this cleared.
 */
uint32_t layers_check(Layers *layers, uint64_t address, MMUAccessType access,
                      bool may_grow, PageRights *rights);

size_t layers_size(const Layers *layers);
void layers_clear(Layers *layers);

#endif
