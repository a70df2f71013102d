/*
 * in-4k-mode PROGRAM [ARG...]: in a guest, run a program with 4K pages
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <err.h>
#include <errno.h>
#include <subprot.h>
#include <unistd.h>

/* As env(1) has them */
enum { EXIT_OURS = 125, EXIT_CANNOT_RUN, EXIT_NOT_FOUND };

int main(int argc, char **argv)
{
    if (argc < 2 || *argv[1] == '-') {
        errx(EXIT_OURS, "usage: in-4k-mode PROGRAM [ARG...]");
    }
    if (subprot_enable_4k()) {
        err(EXIT_OURS, errno == ENOSYS ?
            "4K mode needs -M subprot, without syscalls=off" : "4K mode");
    }
    execvp(argv[1], argv + 1);
    err(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN, "%s", argv[1]);
}
