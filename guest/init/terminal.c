/*
 * The program's terminal
 *
 * The terminal is in EXTPROC mode: the kernel leaves editing, echo and signal
 * keys to the host's terminal, and tells init when the program changes the
 * modes.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <pty.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "init.h"

static struct winsize window;
static unsigned modes;

static int open_pair(int *ours, struct termios *mode)
{
    int theirs;

    if (openpty(ours, &theirs, NULL, NULL, &window) ||
        tcgetattr(theirs, mode)) {
        die("openpty");
    }
    fcntl(*ours, F_SETFL, O_NONBLOCK);
    fcntl(*ours, F_SETFD, FD_CLOEXEC);
    fcntl(theirs, F_SETFD, FD_CLOEXEC);
    return theirs;
}

int terminal_open_raw(int *ours)
{
    struct termios mode;
    int theirs = open_pair(ours, &mode);

    cfmakeraw(&mode);
    tcsetattr(theirs, TCSANOW, &mode);
    return theirs;
}

static void report_modes(int ours)
{
    unsigned now = TERMINAL_GUEST;
    struct termios mode;

    if (!tcgetattr(ours, &mode) && (mode.c_lflag & EXTPROC)) {
        now = (mode.c_lflag & ICANON ? TERMINAL_LINES : 0) |
              (mode.c_lflag & ECHO ? TERMINAL_ECHO : 0) |
              (mode.c_lflag & ISIG ? TERMINAL_SIGNALS : 0) |
              (mode.c_iflag & ICRNL ? TERMINAL_RETURN : 0) |
              (mode.c_iflag & IXON ? TERMINAL_FLOW : 0) |
              ((mode.c_oflag & OPOST) && (mode.c_oflag & ONLCR) ?
               TERMINAL_NEWLINE : 0);
    }
    if (now != modes) {
        modes = now;
        channel_send(MSG_TERMINAL, modes, NULL, 0);
    }
}

int terminal_open(int *ours, unsigned flags)
{
    struct termios mode;
    int theirs = open_pair(ours, &mode);

    mode.c_lflag |= flags & RUN_OWN_TERMINAL ? 0 : EXTPROC;
    tcsetattr(theirs, TCSANOW, &mode);
    ioctl(*ours, TIOCPKT, &(int) { 1 });
    modes = TERMINAL_USUAL;
    report_modes(*ours);
    return theirs;
}

void terminal_resize(int ours, const void *winsize)
{
    memcpy(&window, winsize, sizeof(window));
    ioctl(ours, TIOCSWINSZ, &window);
}

/* In packet mode, a read gives one status byte, or a 0 and then output. */
ssize_t terminal_read(int ours, char *output, size_t size)
{
    size_t kept = 0;
    ssize_t got;

    while ((got = read(ours, output, size)) == 1) {
        report_modes(ours);
    }

    /* Drop each CR before an LF: the host's terminal adds it again. */
    for (ssize_t i = 1; i < got; i++) {
        if (!(modes & TERMINAL_NEWLINE) || output[i] != '\r' || i + 1 == got ||
            output[i + 1] != '\n') {
            output[kept++] = output[i];
        }
    }
    return got > 0 ? (ssize_t)kept : got;
}

/*
 * With EXTPROC the kernel keeps no line boundaries.  So deliver one line at a
 * time, or lines would run together, and an EOF key be missed.
 */
bool terminal_is_busy(int theirs)
{
    return (modes & TERMINAL_LINES) &&
           poll(&(struct pollfd) { theirs, POLLIN, 0 }, 1, 0) > 0;
}

char terminal_end_key(int ours)
{
    struct termios mode;

    return tcgetattr(ours, &mode) ? CEOF : mode.c_cc[VEOF];
}
