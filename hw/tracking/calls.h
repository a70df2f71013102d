/*
 * Write tracking's routines and conditions, for the table of calls
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_TRACKING_CALLS_H
#define SUBPROT_TRACKING_CALLS_H

#include "subprot/hw/call/routine.h"

/* observe.c */
extern Routine observe_call;
bool is_tracked(const Syscall *made, Space *space);

/* userfaultfd.c */
extern Routine uffdio_api, uffdio_register, uffdio_unregister,
               uffdio_writeprotect;
bool is_uffdio_api(const Syscall *made, Space *space);
bool is_uffdio_register(const Syscall *made, Space *space);
bool is_uffdio_unregister(const Syscall *made, Space *space);
bool is_uffdio_writeprotect(const Syscall *made, Space *space);

/* fill.c */
extern Routine uffdio_fill;
bool is_uffdio_fill(const Syscall *made, Space *space);

/* pagemap-scan.c */
extern Routine pagemap_scan;
bool is_pagemap_scan(const Syscall *made, Space *space);

/* descriptors.c */
extern Routine descriptor_call;
bool concerns_our_descriptor(const Syscall *made, Space *space);

/* rusage.c */
extern Routine getrusage_call, thread_exit;
bool has_absorbed_faults(const Syscall *made, Space *space);

/* watch.c: operations of the machine's prctl */
extern Routine watch_start, watch_take, watch_stop;

#endif
