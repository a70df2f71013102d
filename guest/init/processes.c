/*
 * The processes of a job: the descendants of init, or of the lane's agent
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define EXIT_WAIT_MILLISECONDS 2000

pid_t next_id(DIR *directory)
{
    const struct dirent *entry;

    while (directory && (entry = readdir(directory))) {
        if (atoi(entry->d_name) > 0) {
            return atoi(entry->d_name);
        }
    }
    return 0;
}

/* The fields of /proc/PID/stat after the name: " STATE PARENT ..." */
static const char *fields_of(pid_t pid, char *text, size_t size)
{
    const char *end = strrchr(file_get(text, size, "/proc/%d/stat", pid), ')');

    return end ? end + 1 : " Z 0";
}

pid_t process_parent(pid_t pid)
{
    char text[128];

    return atoi(fields_of(pid, text, sizeof(text)) + strlen(" Z "));
}

bool process_is_below(pid_t pid, pid_t ancestor)
{
    do {
        pid = process_parent(pid);
    } while (pid && pid != ancestor);
    return pid;
}

bool processes_remain(void)
{
    siginfo_t info;

    return !waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT);
}

/* Returns whether any of them was still alive. */
static bool kill_descendants(void)
{
    DIR *processes = opendir("/proc");
    bool has_living = false;
    char text[128];
    pid_t pid;

    while ((pid = next_id(processes))) {
        if (process_is_below(pid, getpid())) {
            has_living |= fields_of(pid, text, sizeof(text))[1] != 'Z';
            kill(pid, SIGKILL);
        }
    }
    if (processes) {
        closedir(processes);
    }
    return has_living;
}

/* Returns whether any child is left. */
static bool reap_all(void)
{
    pid_t pid;

    do {
        pid = waitpid(-1, NULL, WNOHANG);
    } while (pid > 0);
    return pid == 0;
}

void processes_kill(bool waits)
{
    bool is_agent = channel_is_agent();

    if (!is_agent) {
        kill(-1, SIGKILL);
    }
    for (int i = 0; i < EXIT_WAIT_MILLISECONDS &&
                    (is_agent ? kill_descendants() : waits && reap_all());
         i++) {
        usleep(1000);
    }
}
