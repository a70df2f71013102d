/*
 * The signals that the runner gets while a program runs
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "run.h"

static const int caught[] = {
    SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGCONT, SIGWINCH,
};

static struct sigaction before[NSIG];
static int queue[2] = { -1, -1 };

void signals_die(int number)
{
    sigset_t only;

    terminal_restore();
    setrlimit(RLIMIT_CORE, &(struct rlimit) { 0, 0 });
    signal(number, SIG_DFL);
    sigemptyset(&only);
    sigaddset(&only, number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    raise(number);
    _exit(EXIT_SIGNAL_BASE + number);
}

static void handle(int number, siginfo_t *info, void *context)
{
    Signal signal = { number, info->si_code == SI_KERNEL && number != SIGHUP,
                      before[number].sa_handler == SIG_IGN };
    int saved = errno;

    if (number == SIGPIPE && !signal.was_ignored) {
        signals_die(number);
    }

    /* If the queue is full, the run has reason enough to end. */
    if (number != SIGPIPE && write(queue[1], &signal, sizeof(signal)) < 0) {
        errno = saved;
    }
}

/* Not with SA_RESTART: a write to a reader that has stopped must give way. */
int signals_catch(unsigned *flags)
{
    struct sigaction action = { .sa_sigaction = handle,
                                .sa_flags = SA_SIGINFO };

    if (queue[0] < 0 && pipe2(queue, O_CLOEXEC | O_NONBLOCK)) {
        fatal("cannot make a pipe: %s", g_strerror(errno));
    }
    for (size_t i = 0; i < G_N_ELEMENTS(caught); i++) {
        int number = caught[i];

        sigaction(number, &action, &before[number]);

        /* As under nohup */
        if (number <= SIGTERM && before[number].sa_handler == SIG_IGN &&
            number != SIGPIPE) {
            *flags |= RUN_IGNORING(number);
        }
    }
    return queue[0];
}

bool signals_next(Signal *signal)
{
    return read(queue[0], signal, sizeof(*signal)) == sizeof(*signal);
}

void signals_release(void)
{
    for (size_t i = 0; i < G_N_ELEMENTS(caught); i++) {
        sigaction(caught[i], &before[caught[i]], NULL);
    }
}
