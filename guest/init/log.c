/*
 * What the kernel's log says of a run: its warnings, and a fatal fault
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "init.h"

static int kmsg = -1;

/*
 * The logged faults, by signal.  Linux's show_signal_msg() logs each fault that
 * has no handler, with the thread's ID but not the process's.  So a fault is
 * surely the program's only if it is in its first thread, or is the only one
 * with that signal in a guest that runs no other job.
 */
static struct {
    Fault fault;
    unsigned count;
    bool in_first_thread;
} faults[SIGSYS + 1];

int log_reset(void)
{
    if (kmsg < 0) {
        kmsg = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    }
    lseek(kmsg, 0, SEEK_END);
    memset(faults, 0, sizeof(faults));
    return kmsg;
}

/*
 * NAME[TID]: segfault (11) at ADDR nip PC lr LR code 1 in FILE[OFFSET,...]
 *
 * Older kernels give no OFFSET.
 */
static bool parse_fault(const char *record, pid_t *tid, int *signal,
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
    return fields == 4 && *signal > 0 && *signal <= SIGSYS;
}

/* A record is "PRIORITY,...;TEXT\n".  The kernel's own facility is 0. */
void log_read(pid_t program)
{
    char record[8192];
    ssize_t length;

    while ((length = read(kmsg, record, sizeof(record) - 1)) > 0 ||
           (length < 0 && errno == EPIPE)) {
        const char *text;
        Fault fault;
        int signal;
        pid_t tid;

        record[length < 0 ? 0 : length] = '\0';
        text = strchr(record, ';');
        if (text && atoi(record) <= LOG_WARNING) {
            channel_send(MSG_LOG, 0, text + 1, strcspn(text + 1, "\n"));
        } else if (parse_fault(record, &tid, &signal, &fault) &&
                   !faults[signal].in_first_thread) {
            faults[signal].fault = fault;
            faults[signal].count++;
            faults[signal].in_first_thread = tid == program;
        }
    }
}

bool log_find_fault(int signal, Fault *fault)
{
    if (signal > SIGSYS ||
        !(faults[signal].in_first_thread ||
          (faults[signal].count == 1 && !channel_is_agent()))) {
        return false;
    }
    *fault = faults[signal].fault;
    return true;
}

uint32_t log_taint(void)
{
    char text[32];

    return atol(file_get(text, sizeof(text), "/proc/sys/kernel/tainted"));
}
