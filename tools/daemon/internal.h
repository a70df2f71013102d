/*
 * The parts of a daemon
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DAEMON_INTERNAL_H
#define SUBPROT_DAEMON_INTERNAL_H

#include "daemon.h"

/* loans.c: the shares that the file server has for the clients */

typedef struct Loans {
    Guest *guest;
    GPtrArray *all;
    GHashTable *told;       /* changes to system shares that a client has got */
    GHashTable *untold;     /* the paths of losses that no client has got */
} Loans;

typedef struct Borrower {
    GPtrArray *losses;      /* in its loans, since it took them or last asked */
} Borrower;

void loans_init(Loans *loans, Guest *guest);
void loans_admit(Loans *loans, Borrower *borrower);

/* Answer DAEMON_SHARE and DAEMON_SETTLE. */
GVariant *loans_take(Loans *loans, GVariant *request, Borrower *borrower);
GVariant *loans_settle(Loans *loans, Borrower *borrower);
void loans_return(Loans *loans, Borrower *borrower);

/* Add the losses that no client has heard of. */
void loans_report(Loans *loans, Outcome *outcome);

/* clients.c */

/* It lasts until both the client has gone and its agent has ended. */
typedef struct Client {
    int socket;             /* -1 once the client has gone */
    int console;            /* our end of a pipe, or -1 */
    int lane;               /* or -1 */
    Borrower borrower;
    bool wants_warnings, has_audit, awaits_stop;
} Client;

typedef struct Clients {
    Guest *guest;
    char **settings;
    GPtrArray *all;
    Loans loans;
    bool is_lane_taken[MAX_LANES];
    gint64 time_asleep;     /* the host's, when the guest's clock was set */
    bool is_stopping;
} Clients;

void clients_init(Clients *clients, Guest *guest, char **settings);
void clients_accept(Clients *clients, int listener);

/* Answer a request that waits, or notice that the client has gone. */
void clients_serve(Clients *clients, Client *client);

/* Pass on the guest's new warnings, and free what ended jobs have held. */
void clients_update(Clients *clients);
bool clients_have_jobs(const Clients *clients);

/* The guest has ended, and @words say why. */
void clients_dismiss(Clients *clients, const char *words);

/* Answer those that have asked for a stop.  @failure is NULL if all is well. */
void clients_answer_stop(Clients *clients, const char *failure);

#endif
