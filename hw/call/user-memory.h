/*
 * A call's access to the program's memory, and the program's data formats
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_USER_MEMORY_H
#define SUBPROT_USER_MEMORY_H

#include "routine.h"

/*
 * Copy from or to the program's memory, within COPY().  False means that the
 * step must end: either the kernel is to bring a page in, or the call has
 * failed with EFAULT.  Keep copies to a page or two.
 */
G_GNUC_WARN_UNUSED_RESULT
bool call_read(Call *call, vaddr address, void *buffer, size_t length);
G_GNUC_WARN_UNUSED_RESULT
bool call_write(Call *call, vaddr address, const void *buffer, size_t length);

/* Copy without faulting anything in.  On failure, the call just goes on. */
bool call_try_read(Call *call, vaddr address, void *buffer, size_t length);
bool call_try_write(Call *call, vaddr address, const void *buffer,
                    size_t length);

/* Within COPY(): read the struct iovec at @address. */
G_GNUC_WARN_UNUSED_RESULT
bool call_read_vector(Call *call, vaddr address, uint64_t *start,
                      uint64_t *length);

/* Whether Linux accepts this iov_len, which it reads as a signed number */
bool call_vector_is_valid(Call *call, uint64_t length);

/* Set the struct iovec with this index in the call's buffer. */
void call_put_vector(Call *call, unsigned index, vaddr start, uint64_t length);

/* A subroutine: -EINVAL unless Linux would accept this array of iovecs */
void call_check_vectors(Call *call, vaddr address, uint64_t count);

/*
 * The address at which the kernel has the program's byte at @address: for an
 * alias, the hidden one.  A privileged call gets @address itself.
 */
vaddr call_backing(Call *call, vaddr address);

/*
 * Requests that fault @address in, for reading or writing, and change nothing.
 * The result is -EFAULT if the kernel cannot access it; ignore any other.
 */
void call_probe_read(Call *call, vaddr address);
void call_probe_write(Call *call, vaddr address);

/* Read a string into the call's buffer, as call_try_read() would. */
bool call_try_read_string(Call *call, vaddr address);

/* Requests whose arguments depend on the process's word size */
void call_pread(Call *call, int fd, vaddr buffer, uint64_t count,
                uint64_t offset);
void call_pwrite(Call *call, int fd, vaddr buffer, uint64_t count,
                 uint64_t offset);

/* The offset of the program's own pread64 or pwrite64 */
uint64_t call_made_offset(const Call *call);

/*
 * call_stat() requests a statx() into the call's buffer.  The others read its
 * answer, and give 0 if it failed.
 */
void call_stat(Call *call, int directory, vaddr path, int flags);
unsigned call_stat_mode(Call *call);
uint64_t call_stat_size(Call *call);
uint32_t call_stat_block_size(Call *call);
bool call_stat_is_device(Call *call, unsigned major, unsigned minor);

/* Convert between the program's byte order and the host's. */
uint32_t call_swap32(const Call *call, uint32_t value);
uint64_t call_swap64(const Call *call, uint64_t value);
void call_swap64s(const Call *call, void *words, size_t bytes);

/* The size of the process's "long", and its conversion from and to @bytes */
size_t call_long_size(const Call *call);
uint64_t call_get_long(const Call *call, const void *bytes);
void call_put_long(const Call *call, void *bytes, uint64_t value);

#endif
