/*
 * A quick checksum, to notice change and damage.  It resists no attacker.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIGEST_H
#define SUBPROT_DIGEST_H

#include <stdint.h>
#include <string.h>

/* A bijection in each argument, so changing one word changes the digest. */
static inline uint64_t digest_word(uint64_t digest, uint64_t word)
{
    digest = (digest ^ word) * 0x9e3779b97f4a7c15;
    return digest ^ digest >> 32;
}

static inline uint64_t digest_bytes(uint64_t digest, const char *bytes,
                                    size_t length)
{
    size_t whole = length - length % sizeof(uint64_t);
    uint64_t word, last = 0;

    for (size_t at = 0; at < whole; at += sizeof(word)) {
        memcpy(&word, bytes + at, sizeof(word));
        digest = digest_word(digest, word);
    }
    memcpy(&last, bytes + whole, length - whole);
    return digest_word(digest_word(digest, last), length);
}

#endif
