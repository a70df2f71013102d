/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The usual things that a project's tests do; an argument or MODE picks. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib.h"

#ifndef MODE
#define MODE ""
#endif

#ifndef PLUGIN
#define PLUGIN "./plug.so"
#endif

static int reads(const char *directory, const char *name)
{
    char path[4096];

    snprintf(path, sizeof(path), "%s%s", directory, name);
    return fopen(path, "r") && puts("read ok") > 0;
}

static int writes(const char *path)
{
    FILE *file = fopen(path, "w");

    return file && fputs("int generated = 1;\n", file) >= 0 && !fclose(file);
}

int main(int argc, char **argv)
{
    const char *mode = argc > 1 ? argv[1] : MODE;

#define IS(name) (!strcmp(mode, name))
    return !(IS("shlib") ? answer() == 42 :
             IS("pages") ? getpagesize() == 65536 :
             IS("relative") ? reads("", "data/in.txt") :
             IS("define") ? reads(SRCDIR, "/data/in.txt") :
             IS("env") ? reads(getenv("srcdir"), "/data/in.txt") :
             IS("arg") ? reads("", argv[2]) :
             IS("write") ? writes(argc > 2 ? argv[2] : "out.txt") :
             IS("plugin") ? !!dlopen(PLUGIN, RTLD_NOW) :
             IS("sibling") && !execl("./helper", "helper", NULL));
}
