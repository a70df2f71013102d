/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The instructions in which we differ from unmodified QEMU on purpose, because
 * it differs from the ISA.  tests/cpu checks each of them.
 */
#include "random-code.h"

/* A "?" stands for any letter, and a "*" for any ending. */
static const char *const mended[] = {
    /* FPSCR, the target under an enabled exception, and some values */
    "fadd*", "fsub*", "fmul*", "fdiv*", "fmadd*", "fmsub*", "fnm*", "fsqrt*",
    "fre*", "frs*", "fri?", "fcfi*", "fcti*", "fcmp?",
    "x?add*", "x?sub*", "x?mul*", "x?div*", "x?madd*", "x?msub*", "x?nm*",
    "x?sqrt*", "xsr*", "xvr*", "x?max*", "x?min*", "x?cmp*", "x?cv*",

    /* It sets FX along with an exception bit, and can set NI. */
    "mtfsb1",

    /* A denormal matches only if the mask says so. */
    "xststdcsp",

    /* Overflow */
    "divde",

    /* They store nothing if they fault. */
    "stxvd2x", "stxvw4x", "stxvh8x",

    /* They clear doubleword 1. */
    "lxsdx", "lxsspx", "lxsi???",
};

static bool matches(const char *pattern, const char *name)
{
    for (; *name && (*pattern == *name || *pattern == '?'); name++) {
        pattern++;
    }
    return *pattern == '*' || *pattern == *name;
}

bool is_mended(const Form *form)
{
    for (int i = 0; i < ARRAY_SIZE(mended); i++) {
        if (matches(mended[i], form->name)) {
            return true;
        }
    }
    return false;
}
