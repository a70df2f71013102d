/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Seccomp filters that go by the number of the system call */
#ifndef FILTER_H
#define FILTER_H

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

#define LOAD_NUMBER BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)
#define ANSWER(action) BPF_STMT(BPF_RET | BPF_K, action)
#define UNLESS(number) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1)

static inline int set_filter(struct sock_filter *code, size_t count)
{
    return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                 &(struct sock_fprog) { count, code });
}

#endif
