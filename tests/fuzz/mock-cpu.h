/*
 * A CPU and a guest kernel whose every answer comes from the fuzzer
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_MOCK_CPU_H
#define SUBPROT_MOCK_CPU_H

void mock_set_answers(const uint8_t *bytes, size_t size);

/* Zeros follow the last byte. */
uint8_t mock_byte(void);

/* What a system call returns: a small number, an error, or any 64 bits */
int64_t mock_result(void);

#endif
