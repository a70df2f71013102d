/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Wait for a line under a seccomp filter, and then make a call that the audit
 * reports.  The filter kills the process if the audit makes a system call in
 * it.
 */
#include "probe.h"
#include "filter.h"

int main(void)
{
    struct sock_filter code[] = {
        LOAD_NUMBER,
        UNLESS(SYS_read), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_write), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_mprotect), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_exit_group), ANSWER(SECCOMP_RET_ALLOW),
        ANSWER(SECCOMP_RET_KILL_PROCESS),
    };
    static const char ready[] = "filtered\n";
    char *p = map_at(0, PAGE), line;

    CHECK_OK(set_filter(code, ARRAY_SIZE(code)));
    CHECK_OK(write(STDOUT_FILENO, ready, strlen(ready)));
    CHECK_EQ(read(STDIN_FILENO, &line, 1), 1);
    CHECK_ERRNO(mprotect(p + SUBPAGE, SUBPAGE, PROT_READ), EINVAL);
    _exit(0);
}
