/*
 * The signals that the runner gets while a program runs
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#include "internal.h"

static const int caught[] = {
    SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGCONT,
    SIGWINCH,
};

/* A RUN_TRANSPARENT job gets these too, and the real-time signals. */
static const int rarer[] = {
    SIGABRT, SIGURG, SIGVTALRM, SIGPROF, SIGIO, SIGPWR,
};

static const int of_writes[] = { SIGPIPE, SIGXFSZ };

/* These are global because a signal handler can reach nothing else. */
static struct sigaction before[NSIG];
static int queue[2] = { -1, -1 };
static sigset_t handled;

static void do_nothing(int number)
{
}

/* Use an empty handler, because the runner's children would inherit SIG_IGN. */
void signals_begin(void)
{
    for (size_t i = 0; i < G_N_ELEMENTS(of_writes); i++) {
        int number = of_writes[i];

        sigaction(number, &(struct sigaction) { .sa_handler = do_nothing },
                  &before[number]);
    }
}

void signals_end(void)
{
    for (size_t i = 0; i < G_N_ELEMENTS(of_writes); i++) {
        sigaction(of_writes[i], &before[of_writes[i]], NULL);
    }
}

bool signals_was_ignored(int number)
{
    return before[number].sa_handler == SIG_IGN;
}

static void handle(int number, siginfo_t *info, void *context)
{
    bool has_key = number == SIGINT || number == SIGQUIT;
    Signal signal = { number, has_key && info->si_code == SI_KERNEL,
                      signals_was_ignored(number) };
    int saved = errno;

    /* If the pipe is full, drop the signal: earlier ones will end the run. */
    if (write(queue[1], &signal, sizeof(signal)) < 0) {
        errno = saved;
    }
}

static void choose_signals(bool is_transparent)
{
    sigemptyset(&handled);
    for (size_t i = 0; i < G_N_ELEMENTS(caught); i++) {
        sigaddset(&handled, caught[i]);
    }
    for (size_t i = 0; is_transparent && i < G_N_ELEMENTS(rarer); i++) {
        sigaddset(&handled, rarer[i]);
    }
    for (int number = SIGRTMIN; is_transparent && number < NSIG; number++) {
        sigaddset(&handled, number);
    }
}

/* No SA_RESTART: a signal must interrupt a write that waits for its reader. */
int signals_catch(unsigned *flags, GError **error)
{
    struct sigaction action = { .sa_sigaction = handle,
                                .sa_flags = SA_SIGINFO };

    if (queue[0] < 0 && pipe2(queue, O_CLOEXEC | O_NONBLOCK)) {
        fail(error, "cannot make a pipe: %s", g_strerror(errno));
        return -1;
    }
    choose_signals(*flags & RUN_TRANSPARENT);
    for (int number = 1; number < NSIG; number++) {
        if (sigismember(&handled, number) > 0) {
            sigaction(number, &action, &before[number]);
        }
    }

    /* The program inherits the runner's ignored signals, as under nohup. */
    for (int number = SIGHUP; number <= SIGTERM; number++) {
        *flags |= signals_was_ignored(number) ? RUN_IGNORING(number) : 0;
    }
    return queue[0];
}

bool signals_next(Signal *signal)
{
    return read(queue[0], signal, sizeof(*signal)) == sizeof(*signal);
}

void signals_release(void)
{
    for (int number = 1; number < NSIG; number++) {
        if (sigismember(&handled, number) > 0) {
            sigaction(number, &before[number], NULL);
        }
    }
}
