/*
 * Agents: the processes that serve the further lanes
 *
 * An agent is the parent of its job's program, and adopts the orphans.  So it
 * can tell its job's processes from all others, and lives as long as they do.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

static struct {
    pid_t pid;
    int bell;
} agents[MAX_LANES];

static void become_agent(int number)
{
    char directory[64];
    sigset_t all;

    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    snprintf(directory, sizeof(directory), GUEST_AGENT, getpid());
    mkdir(directory, 0755);
    if (chdir(directory) || setsid() < 0 ||
        prctl(PR_SET_CHILD_SUBREAPER, 1)) {
        die("starting an agent");
    }
    channel_become_agent(number, agents[number].bell);
}

static void end_lane(Channel *channel, int number)
{
    close(agents[number].bell);
    agents[number].pid = 0;
    __atomic_store_n(&channel->lanes[number].stage, LANE_DONE,
                     __ATOMIC_RELEASE);
    channel_ring_peer(LANE_PEER(number));
    channel_ring();
}

/* Returns true in the agent. */
static bool start_agent(Channel *channel, int number)
{
    channel->lanes[number].stage = LANE_SERVED;
    agents[number].bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    agents[number].pid = agents[number].bell < 0 ? -1 : fork();
    if (agents[number].pid == 0) {
        become_agent(number);
        return true;
    }
    if (agents[number].pid < 0) {
        end_lane(channel, number);
    }
    return false;
}

static bool take_flag(uint32_t *flag)
{
    if (!__atomic_load_n(flag, __ATOMIC_ACQUIRE)) {
        return false;
    }
    __atomic_store_n(flag, false, __ATOMIC_SEQ_CST);
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    return true;
}

bool lanes_serve(Channel *channel)
{
    if (!take_flag(&channel->has_rung_lanes)) {
        return false;
    }
    for (int i = 0; i < MAX_LANES; i++) {
        if (!take_flag(&channel->lanes[i].is_rung)) {
            continue;
        }
        if (agents[i].pid) {
            eventfd_write(agents[i].bell, 1);
        } else if (channel->lanes[i].stage == LANE_WANTED &&
                   start_agent(channel, i)) {
            return true;
        }
    }
    return false;
}

static void remove_directory(pid_t agent)
{
    const struct dirent *entry;
    char path[64];
    DIR *files;

    snprintf(path, sizeof(path), GUEST_AGENT, agent);
    files = rmdir(path) ? opendir(path) : NULL;
    if (files) {
        while ((entry = readdir(files))) {
            unlinkat(dirfd(files), entry->d_name, 0);
        }
        closedir(files);
        rmdir(path);
    }
}

void lanes_note_exit(Channel *channel, pid_t pid)
{
    for (int i = 0; i < MAX_LANES; i++) {
        if (agents[i].pid == pid) {
            remove_directory(pid);
            end_lane(channel, i);
        }
    }
}
