/*
 * Blocks that were invalidated, and whose host code can be used again in place
 *
 * A rewind invalidates the code of every program, and the next command mostly
 * runs the same code.  Taking it from the file would fill new memory each time.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DEAD_BLOCKS_H
#define SUBPROT_DEAD_BLOCKS_H

#include "exec/translation-block.h"
#include "code-file.h"

/* Follow @tb, which has this key and a record made of these parts. */
void dead_blocks_watch(TranslationBlock *tb, uint64_t key,
                       const struct iovec *parts, int count);

/*
 * While no vCPU runs: offer the followed blocks that have been invalidated, and
 * forget the others.  No block is followed before the first call.
 */
void dead_blocks_collect(void);

/* Take a block that has @key and whose record @accept likes; or NULL. */
TranslationBlock *dead_blocks_take(uint64_t key, CodeFileVisitor *accept,
                                   void *opaque);

/* Forget a block that was never linked; or with NULL, every block. */
void dead_blocks_forget(TranslationBlock *tb);

#endif
