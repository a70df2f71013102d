/*
 * The user that programs run as
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

#define MAX_GROUPS 256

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

void user_add(const User *user, bool has_owners)
{
    bool keeps_home = has_owners && !access(user->home, F_OK);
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
    if (!keeps_home) {
        make_directory(ours.home);
        user_adopt(ours.home);
    }
}

void user_adopt(const char *path)
{
    if (ours.uid && lchown(path, ours.uid, ours.gid)) {
        defer_error("give the user", path);
    }
}

static bool join_groups(void)
{
    FILE *file = fopen("/etc/group", "re");
    gid_t groups[MAX_GROUPS] = { ours.gid };
    const struct group *group;
    size_t count = 1;

    while (file && (group = fgetgrent(file))) {
        for (char **member = group->gr_mem; *member; member++) {
            if (!strcmp(*member, ours.name) && count < MAX_GROUPS) {
                groups[count++] = group->gr_gid;
            }
        }
    }
    if (file) {
        fclose(file);
    }
    return !setgroups(count, groups);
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
    return join_groups() && !setgid(ours.gid) && !setuid(ours.uid);
}
