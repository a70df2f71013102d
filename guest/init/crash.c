/*
 * Catch core dumps: save the stacks, and pass on the dump if it is wanted
 *
 * The kernel starts this program as its core_pattern helper, and keeps the
 * crashed process until the helper has ended.  Unlike ptrace, this costs a
 * program nothing unless it crashes, and the program cannot notice it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/procfs.h>
#include <unistd.h>

#include "init.h"

#define LAST_SIGNAL "crash-signal"
#define KEEP_STACKS "keep-stacks"
#define FIRST_PART (4 << 20)    /* has room for 65535 program headers */
#define FIFO_WAIT_MILLISECONDS 1000

void crash_catch(void)
{
    file_put("/proc/sys/kernel/core_pattern", 0, 0,
             "|" GUEST_INIT " " CRASH_HELPER_FLAG " %P %s");

    /* A nonzero limit makes the kernel wait for the helper. */
    file_put("/proc/sys/kernel/core_pipe_limit", 0, 0, "1000");
}

void crash_keep_stacks(void)
{
    file_put(KEEP_STACKS, O_TRUNC, 0600, "");
}

int crash_take_signal(void)
{
    char text[16];
    int signal = atoi(file_get(text, sizeof(text), LAST_SIGNAL));

    if (signal) {
        unlink(LAST_SIGNAL);
    }
    return signal;
}

/* Read on until there are @wanted bytes of the dump; false if it has fewer. */
static bool read_up_to(char *dump, size_t *length, size_t wanted)
{
    ssize_t got = 1;

    while (wanted <= FIRST_PART && *length < wanted && got > 0) {
        got = read(STDIN_FILENO, dump + *length, wanted - *length);
        *length += got > 0 ? got : 0;
    }
    return *length >= wanted;
}

/* The first segment is the notes, and the first note the dying thread's. */
static const struct elf_prstatus *find_status(char *dump, size_t *length)
{
    const Elf64_Ehdr *header = (void *)dump;
    const Elf64_Phdr *notes = (void *)(header + 1);
    size_t at;

    if (!read_up_to(dump, length, sizeof(*header) + sizeof(*notes)) ||
        header->e_ident[EI_CLASS] != ELFCLASS64 || notes->p_type != PT_NOTE) {
        return NULL;
    }
    at = notes->p_offset + sizeof(Elf64_Nhdr) + sizeof("CORE\0\0\0");
    return read_up_to(dump, length, at + sizeof(struct elf_prstatus)) ?
           (void *)(dump + at) : NULL;
}

/*
 * Open the FIFO and remove its name.  Init makes a new one after reading each
 * dump to its end, so wait for that.
 */
static int claim_fifo(void)
{
    bool wanted = !access(GUEST_CORE_WANTED, F_OK);
    int fifo = -1;

    for (int i = 0; wanted && fifo < 0 && i < FIFO_WAIT_MILLISECONDS; i++) {
        fifo = open(GUEST_CORE_FIFO, O_WRONLY);
        usleep(1000);
    }
    unlink(GUEST_CORE_FIFO);
    return fifo;
}

/* Go to the working directory of the agent, or init, that runs @pid's job. */
static bool enter_job(pid_t pid)
{
    char directory[64];

    for (; pid; pid = process_parent(pid)) {
        snprintf(directory, sizeof(directory), GUEST_AGENT, pid);
        if (!chdir(directory)) {
            return true;
        }
    }
    return !chdir(GUEST_PRIVATE);
}

int crash_helper(pid_t pid, int signal)
{
    static char dump[FIRST_PART] __attribute__((aligned(8)));
    const struct elf_prstatus *status;
    size_t length = 0;
    char number[16];
    Stacks stacks;
    int fifo;

    if (!enter_job(pid)) {
        return EXIT_FAILURE;
    }

    /* Run one helper at a time.  Each overwrites the last one's stacks. */
    flock(open(GUEST_INIT, O_RDONLY), LOCK_EX);
    status = find_status(dump, &length);
    if (status && access(KEEP_STACKS, F_OK) &&
        stacks_open(&stacks, GUEST_STACKS)) {
        if (stacks_add_process(&stacks, pid)) {
            /* pr_pid is from the process's own pid namespace. */
            stacks_add_thread(&stacks, status->pr_pid, status->pr_reg);
        }
        stacks_close(&stacks);
        snprintf(number, sizeof(number), "%d", signal);
        file_put(LAST_SIGNAL, O_TRUNC, 0600, number);
    }

    fifo = claim_fifo();
    if (fifo >= 0 && write(fifo, dump, length) >= 0) {
        while (splice(STDIN_FILENO, NULL, fifo, NULL, FIRST_PART, 0) > 0) {
            continue;
        }
    }
    return EXIT_SUCCESS;
}
