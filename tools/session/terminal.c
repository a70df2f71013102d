/*
 * The runner's terminal, which takes on the modes of the program's
 *
 * Most programs change no mode, and the terminal is then left alone.  That lets
 * several runners share it, and lets Ctrl-C still reach make or the calling
 * script.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>
#include <unistd.h>

#include "internal.h"

static bool is_same_file(int first, int second)
{
    struct stat a, b;

    return !fstat(first, &a) && !fstat(second, &b) && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

unsigned terminal_flags(bool is_shell)
{
    unsigned flags = is_same_file(STDOUT_FILENO, STDERR_FILENO) ?
                     RUN_MERGE_OUTPUT : 0;

    flags |= (isatty(STDIN_FILENO) ? RUN_STDIN_TTY : 0) |
             (isatty(STDOUT_FILENO) ? RUN_STDOUT_TTY : 0);
    if (isatty(STDERR_FILENO) &&
        (!(flags & RUN_STDOUT_TTY) || (flags & RUN_MERGE_OUTPUT))) {
        flags |= RUN_STDERR_TTY;
    }

    /* A shell's own terminal handles the keys, so Ctrl-Z stops its jobs. */
    return flags | (is_shell && (flags & RUN_STDIN_TTY) ? RUN_OWN_TERMINAL : 0);
}

int terminal_sink(unsigned flags)
{
    return flags & RUN_STDOUT_TTY ? STDOUT_FILENO :
           flags & RUN_STDERR_TTY ? STDERR_FILENO :
           flags & RUN_STDIN_TTY ? STDIN_FILENO : -1;
}

void terminal_restore(Terminal *terminal)
{
    if (terminal->current != TERMINAL_USUAL) {
        tcsetattr(STDIN_FILENO, TCSANOW, &terminal->original);
    }
    terminal->wanted = terminal->current = TERMINAL_USUAL;
}

static void apply(Terminal *terminal)
{
    unsigned wanted = terminal->wanted;
    struct termios mode;

    if (!terminal->is_saved) {
        if (tcgetattr(STDIN_FILENO, &terminal->original)) {
            return;
        }
        terminal->is_saved = true;
    }
    mode = terminal->original;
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
    terminal->current = wanted;
    tcsetattr(STDIN_FILENO, TCSANOW, &mode);
}

bool terminal_update(Terminal *terminal, bool was_stopped)
{
    pid_t foreground = tcgetpgrp(STDIN_FILENO);

    if (foreground > 0 && foreground != getpgrp()) {
        return false;
    }
    if (terminal->wanted != terminal->current ||
        (was_stopped && terminal->current != TERMINAL_USUAL)) {
        apply(terminal);
    }
    return true;
}
