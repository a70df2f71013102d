/*
 * Errors that end init, and errors that only fail the next job
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "init.h"

static char deferred_error[4096];
static bool is_deferred;

void die(const char *what)
{
    fprintf(stderr, "subprot-init: %s: %m\n", what);
    tcdrain(STDERR_FILENO);
    exit(EXIT_FAILURE);
}

void defer_error(const char *action, const char *object)
{
    if (!is_deferred) {
        is_deferred = true;
        snprintf(deferred_error, sizeof(deferred_error),
                 "cannot %s %.1000s%s: %m",
                 action, object, strlen(object) > 1000 ? "..." : "");
    }
}

bool has_deferred_error(void)
{
    return is_deferred;
}

const char *take_deferred_error(void)
{
    is_deferred = false;
    return deferred_error;
}
