/*
 * The runner's terminal, which takes on the modes of the program's
 *
 * Most programs change none.  The terminal is then not touched, so that several
 * runners can share it, and Ctrl-C still reaches make or the calling script.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include "run.h"

static struct termios original;
static unsigned wanted = TERMINAL_USUAL, current = TERMINAL_USUAL;

static bool is_same_file(int first, int second)
{
    struct stat a, b;

    return !fstat(first, &a) && !fstat(second, &b) && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

unsigned terminal_flags(void)
{
    unsigned flags = is_same_file(STDOUT_FILENO, STDERR_FILENO) ?
                     RUN_MERGE_OUTPUT : 0;

    flags |= (isatty(STDIN_FILENO) ? RUN_STDIN_TTY : 0) |
             (isatty(STDOUT_FILENO) ? RUN_STDOUT_TTY : 0);
    if (isatty(STDERR_FILENO) &&
        (!(flags & RUN_STDOUT_TTY) || (flags & RUN_MERGE_OUTPUT))) {
        flags |= RUN_STDERR_TTY;
    }

    /* Ctrl-Z is then for the shell's jobs. */
    return flags |
           (options.shell && (flags & RUN_STDIN_TTY) ? RUN_OWN_TERMINAL : 0);
}

/* This may run in a signal handler. */
void terminal_restore(void)
{
    if (current != TERMINAL_USUAL) {
        tcsetattr(STDIN_FILENO, TCSANOW, &original);
    }
    wanted = current = TERMINAL_USUAL;
}

void terminal_set(unsigned modes)
{
    wanted = modes & TERMINAL_USUAL;
}

static void apply(void)
{
    static bool is_saved;
    struct termios mode;

    if (!is_saved) {
        if (tcgetattr(STDIN_FILENO, &original)) {
            return;
        }
        is_saved = true;
        atexit(terminal_restore);
    }
    mode = original;
    mode.c_lflag &= ~((wanted & TERMINAL_LINES ? 0 : ICANON | IEXTEN) |
                      (wanted & TERMINAL_ECHO ? 0 : ECHO | ECHONL) |
                      (wanted & TERMINAL_SIGNALS ? 0 : ISIG));
    mode.c_iflag &= ~((wanted & TERMINAL_RETURN ? 0 : ICRNL) |
                      (wanted & TERMINAL_FLOW ? 0 : IXON));
    mode.c_oflag &= ~(wanted & TERMINAL_NEWLINE ? 0 : OPOST);
    if (!(wanted & TERMINAL_LINES)) {
        mode.c_cc[VMIN] = 1;
        mode.c_cc[VTIME] = 0;
    }
    current = wanted;
    tcsetattr(STDIN_FILENO, TCSANOW, &mode);
}

bool terminal_update(bool was_stopped)
{
    pid_t foreground = tcgetpgrp(STDIN_FILENO);

    if (foreground > 0 && foreground != getpgrp()) {
        return false;
    }
    if (wanted != current || (was_stopped && current != TERMINAL_USUAL)) {
        apply();
    }
    return true;
}
