/*
 * The code cache: translated blocks that outlive QEMU
 *
 * docs/devel/code-cache.rst has the design.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CODE_CACHE_H
#define SUBPROT_CODE_CACHE_H

#include "exec/vaddr.h"

/*
 * The translator may put yes-or-no questions about an address to the machine.
 * A kept block is used only if each still gets the same answer.  @pc is where
 * the block begins, and @kind is 0 or 1.
 */
typedef bool CodeQuestion(CPUState *cpu, int kind, vaddr pc, vaddr address);

/*
 * Keep blocks in the file @path.  @target must describe all that translation
 * depends on besides a block's bytes, its flags and the answers of @ask.  With
 * @check, translate each kept block again, and abort if the code differs.
 */
bool code_cache_init(const char *path, const char *target, CodeQuestion *ask,
                     bool check, Error **errp);

/* Record an answer that the translator has been given, and return it. */
bool code_cache_answer(int kind, vaddr address, bool answer);

#endif
