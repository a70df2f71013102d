/*
 * A hardware watchpoint for gdbserver, which has none on PowerPC
 *
 * This library is preloaded into gdbserver, since only a thread's tracer can
 * set one.  gdbserver answers a request for a watchpoint with an empty packet,
 * and takes its trap for a breakpoint's.  So the library notes such requests,
 * corrects those two replies, and sets the watchpoint whenever a thread goes
 * on.  The packets are those of gdb's manual, under "Remote Protocol".
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <asm/ptrace.h>
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* sys/ptrace.h declares the function with another type than we need. */
enum { PEEK_TEXT = 1, PEEK_USER = 3, POKE_USER = 6, CONTINUE = 7, STEP = 9,
       DETACH = 17, TO_SYSCALL = 24, GET_SIGINFO = 0x4202 };

#define FIRST_SLOT 1
#define MAX_SEQUENCE 16     /* as far as gdb looks for the end of one */
#define BREAKPOINT_REASON "hwbreak:;"

static int remote = -1;     /* gdb's descriptor */
static pid_t stopped;       /* some thread that can be asked */
static const char *answer;  /* to the last request, in place of gdbserver's */

static struct ppc_hw_breakpoint wanted;     /* all zero if there is none */
static const char *reason;
static bool was_ever_wanted;

static long trace(long request, pid_t tid, uint64_t address, const void *data)
{
    return syscall(SYS_ptrace, request, tid, address, data);
}

/* The kernel disables a watchpoint at each hit, so always set it afresh. */
static bool apply(pid_t tid, bool is_wanted)
{
    trace(PPC_PTRACE_DELHWDEBUG, tid, 0, (void *)FIRST_SLOT);
    return !is_wanted || trace(PPC_PTRACE_SETHWDEBUG, tid, 0, &wanted) > 0;
}

long ptrace(int request, ...)
{
    va_list list;
    uint64_t address, word;
    pid_t tid;
    void *data;

    va_start(list, request);
    tid = va_arg(list, pid_t);
    address = va_arg(list, uint64_t);
    data = va_arg(list, void *);
    va_end(list);
    if (request >= PEEK_TEXT && request <= PEEK_USER) {
        if (trace(request, tid, address, &word)) {
            return -1;
        }
        errno = 0;
        return word;
    }
    if (was_ever_wanted && (request == CONTINUE || request == STEP ||
                            request == TO_SYSCALL || request == DETACH)) {
        apply(tid, wanted.version && request != DETACH);
        errno = 0;
    }
    return trace(request, tid, address, data);
}

static bool has_hit(pid_t tid)
{
    siginfo_t info;

    return !trace(GET_SIGINFO, tid, 0, &info) && info.si_signo == SIGTRAP &&
           info.si_code == TRAP_HWBKPT;
}

/* The extended opcode of an X-form instruction, or 0 */
static unsigned operation_at(pid_t tid, uint64_t pc)
{
    uint64_t word = 0;

    trace(PEEK_TEXT, tid, pc, &word);
    return (uint32_t)word >> 26 == 31 ? word >> 1 & 0x3ff : 0;
}

/*
 * The trap has cost a store-conditional its reservation, so it would fail and
 * trap for ever.  Go back to the load, from where gdb steps over the two.
 */
static void rewind_atomic(pid_t tid)
{
    /* For each size, l*arx and st*cx. */
    static const unsigned pairs[][2] = {
        { 52, 694 }, { 116, 726 }, { 20, 150 }, { 84, 214 }, { 276, 182 },
    };
    uint64_t pc = 0;

    trace(PEEK_USER, tid, PT_NIP * sizeof(pc), &pc);
    for (size_t i = 0; i < sizeof(pairs) / sizeof(*pairs); i++) {
        for (int back = 4; operation_at(tid, pc) == pairs[i][1] &&
                           back < 4 * MAX_SEQUENCE; back += 4) {
            if (operation_at(tid, pc - back) == pairs[i][0]) {
                trace(POKE_USER, tid, PT_NIP * sizeof(pc), (void *)(pc - back));
                return;
            }
        }
    }
}

pid_t waitpid(pid_t which, int *status, int options)
{
    pid_t tid = wait4(which, status, options, NULL);

    if (tid > 0 && status && WIFSTOPPED(*status)) {
        stopped = tid;
        if (wanted.version && has_hit(tid)) {
            rewind_atomic(tid);
        }
    }
    return tid;
}

/* "Z2,ADDRESS,LENGTH" inserts one for writes, and "z2" removes it. */
static void note_request(const char *packet)
{
    static const char *const reasons[] = { "watch", "rwatch", "awatch" };
    static const int triggers[] = {
        PPC_BREAKPOINT_TRIGGER_WRITE, PPC_BREAKPOINT_TRIGGER_READ,
        PPC_BREAKPOINT_TRIGGER_RW,
    };
    uint64_t address, length;
    char verb, type;

    if (sscanf(packet, "$%c%c,%" SCNx64 ",%" SCNx64, &verb, &type, &address,
               &length) != 4 || (verb != 'Z' && verb != 'z') || type < '2' ||
        type > '4') {
        return;
    }
    answer = verb == 'Z' && wanted.version ? "E01" : "OK";
    if (verb == 'z' && address == wanted.addr) {
        wanted.version = 0;
    } else if (verb == 'Z' && !wanted.version) {
        wanted = (struct ppc_hw_breakpoint) {
            .version = 1, .trigger_type = triggers[type - '2'],
            .addr_mode = PPC_BREAKPOINT_MODE_RANGE_INCLUSIVE,
            .addr = address, .addr2 = address + length,
        };
        reason = reasons[type - '2'];
        was_ever_wanted = true;

        /* Try it, so that gdb hears of a kernel that cannot do it. */
        if (!apply(stopped, true) && errno != ESRCH) {
            wanted.version = 0;
            answer = "E01";
        }
    }
}

ssize_t read(int fd, void *buffer, size_t size)
{
    static char packet[64];
    static size_t length;
    ssize_t got = syscall(SYS_read, fd, buffer, size);

    remote = remote < 0 && got > 0 && isatty(fd) ? fd : remote;
    for (ssize_t i = 0; fd == remote && i < got; i++) {
        char byte = ((char *)buffer)[i];

        length = byte == '$' ? 0 : length;
        if (length < sizeof(packet) - 1) {
            packet[length++] = byte;
            packet[length] = '\0';
        }
        if (byte == '#') {
            note_request(packet);
        }
    }
    return got;
}

/* In a stop reply, name the watchpoint.  Returns NULL for any other packet. */
static char *correct_stop(const char *text, size_t length)
{
    const char *at = memmem(text, length, BREAKPOINT_REASON,
                            strlen(BREAKPOINT_REASON));
    const char *rest = at ? at + strlen(BREAKPOINT_REASON) : NULL;
    char *corrected;

    if (!at || !was_ever_wanted ||
        (strncmp(text, "T05", 3) && strncmp(text, "Stop:T05", 8)) ||
        asprintf(&corrected, "%.*s%s:%" PRIx64 ";%.*s", (int)(at - text), text,
                 reason, (uint64_t)wanted.addr, (int)(text + length - rest),
                 rest) < 0) {
        return NULL;
    }
    return corrected;
}

/* gdbserver writes each packet at once: "$", or "%", the text, and "#NN". */
ssize_t write(int fd, const void *buffer, size_t size)
{
    const char *packet = buffer;
    char *text = fd != remote || size < strlen("$#00") ? NULL :
                 answer && *packet == '$' ? strdup(answer) :
                 correct_stop(packet + 1, size - strlen("$#00"));
    uint8_t sum = 0;

    if (!text) {
        return syscall(SYS_write, fd, buffer, size);
    }
    answer = *packet == '$' ? NULL : answer;
    for (const char *p = text; *p; p++) {
        sum += *p;
    }
    dprintf(fd, "%c%s#%02x", *packet, text, sum);
    free(text);
    return size;
}
