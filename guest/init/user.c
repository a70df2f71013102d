/*
 * The user that programs run as
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <unistd.h>

#include "init.h"

static User ours;

/* Parse the file here: init is static, and getpwuid() needs shared objects. */
static bool is_listed(const char *path, unsigned id)
{
    FILE *file = fopen(path, "r");
    bool found = false;
    char line[1024];
    unsigned listed;

    while (file && !found && fgets(line, sizeof(line), file)) {
        found = sscanf(line, "%*[^:]:%*[^:]:%u", &listed) == 1 && listed == id;
    }
    if (file) {
        fclose(file);
    }
    return found;
}

void user_add(const User *user)
{
    char line[512];

    ours = *user;
    if (!is_listed("/etc/passwd", ours.uid)) {
        snprintf(line, sizeof(line), "%s:x:%u:%u::%s:/bin/sh\n", ours.name,
                 ours.uid, ours.gid, ours.home);
        file_put("/etc/passwd", O_APPEND, 0644, line);
    }
    if (!is_listed("/etc/group", ours.gid)) {
        snprintf(line, sizeof(line), "%s:x:%u:\n", ours.name, ours.gid);
        file_put("/etc/group", O_APPEND, 0644, line);
    }
    make_directory(ours.home);
    user_adopt(ours.home);
}

void user_adopt(const char *path)
{
    if (ours.uid && lchown(path, ours.uid, ours.gid)) {
        defer_error("give the user", path);
    }
}

bool user_become(void)
{
    if (!ours.uid && !ours.gid) {
        return true;
    }

    /* Give the user these descriptors, or it could not reopen /dev/stdout. */
    for (int fd = 0; fd < 3; fd++) {
        if (fchown(fd, ours.uid, ours.gid)) {
            return false;
        }
    }
    return !setgroups(1, &ours.gid) && !setgid(ours.gid) && !setuid(ours.uid);
}
