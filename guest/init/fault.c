/*
 * Learn the address and pc of a fatal fault from the kernel's log
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

/*
 * Linux's show_signal_msg() logs each fault that has no handler.  Unlike
 * ptrace or a core dump, reading that costs the program nothing.
 */
static int kmsg = -1;

void fault_reset(void)
{
    if (kmsg < 0) {
        kmsg = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    }
    lseek(kmsg, 0, SEEK_END);
}

/*
 * NAME[TID]: segfault (11) at ADDR nip PC lr LR code 1 in FILE[OFFSET,...]
 *
 * Older kernels give no OFFSET.
 */
static bool parse_record(const char *record, pid_t *tid, int *signal,
                         Fault *fault)
{
    const char *place = strstr(record, " code ");
    char comma = 0;
    int fields = 0;

    memset(fault, 0, sizeof(*fault));
    for (const char *p = record; fields < 4 && (p = strchr(p, '[')); p++) {
        fields = sscanf(p, "[%d]: %*[^(](%d) at %" SCNx64 " nip %" SCNx64,
                        tid, signal, &fault->address, &fault->pc);
    }
    if (place) {
        sscanf(place, " code %*x in %255[^[][%" SCNx64 "%c",
               fault->file, &fault->offset, &comma);
    }
    if (comma != ',') {
        fault->file[0] = '\0';
    }
    return fields == 4;
}

bool fault_find(pid_t pid, int signal, Fault *fault)
{
    char record[2048];
    int matches = 0;

    for (;;) {
        ssize_t length = read(kmsg, record, sizeof(record) - 1);
        Fault logged;
        int logged_signal;
        pid_t tid;

        if (length < 0 && errno == EPIPE) {
            continue;
        }
        if (length <= 0) {
            /* The log does not say whose thread it was; one can be trusted. */
            return matches == 1;
        }
        record[length] = '\0';
        if (parse_record(record, &tid, &logged_signal, &logged) &&
            logged_signal == signal) {
            *fault = logged;
            if (tid == pid) {
                return true;
            }
            matches++;
        }
    }
}
