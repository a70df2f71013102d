/*
 * The guest's end of the channel to the runner
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <linux/pci_regs.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "init.h"

#define BELL_DEVICE "/dev/hvc1"
#define IVSHMEM_ID 0x11101af4

/* The offset of a register in BAR 0, and of the peer's number in it */
#define IVSHMEM_DOORBELL 12
#define IVSHMEM_PEER_SHIFT 16

/* Spin for a few times 100 us, within which most answers come; then sleep. */
#define SPINS 100000
#define NAP_MICROSECONDS 200

static Channel *channel;
static int bell;
static uint32_t *doorbell;
static uint32_t job;            /* as named in the last message received */
static double seconds_held_up;

static void ring_bell(void)
{
    /* Ignore a full terminal: the runner still has earlier rings to read. */
    if (write(bell, "", 1) < 0 && errno != EAGAIN) {
        die("ringing the runner");
    }
}

static void silence_bell(void)
{
    char rings[256];

    if (read(bell, rings, sizeof(rings)) < 0 && errno != EAGAIN) {
        die(BELL_DEVICE);
    }
}

double channel_time(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9 - seconds_held_up;
}

static void wait_for_bell(void)
{
    double start = channel_time();

    poll(&(struct pollfd) { bell, POLLIN, 0 }, 1, -1);
    silence_bell();
    seconds_held_up += channel_time() - start;
}

static int open_bell(const char *device)
{
    int terminal = open(device, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    struct termios raw;

    if (terminal < 0 || tcgetattr(terminal, &raw)) {
        die(device);
    }
    cfmakeraw(&raw);
    tcsetattr(terminal, TCSANOW, &raw);
    return terminal;
}

static char *map_bar(const char *device, const char *name, size_t size)
{
    int dir = open(device, O_PATH);
    int fd = openat(dir, name, O_RDWR);
    char *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (map == MAP_FAILED) {
        die("mapping the ivshmem device");
    }
    madvise(map, size, MADV_DONTFORK);
    close(fd);
    close(dir);
    return map;
}

static void map_device(const char *device, int config)
{
    uint32_t registers;

    if (pread(config, &registers, sizeof(registers), PCI_BASE_ADDRESS_0) < 0) {
        die("reading the ivshmem device");
    }

    /* The registers are smaller than a page, and need not begin one. */
    doorbell = (uint32_t *)(map_bar(device, "resource0", getpagesize()) +
                            (registers & PCI_BASE_ADDRESS_MEM_MASK) %
                            getpagesize() + IVSHMEM_DOORBELL);
    channel = (Channel *)map_bar(device, "resource2", CHANNEL_SIZE);
}

/* Map the device's memory, and return its configuration space. */
static int open_device(void)
{
    glob_t found;

    if (!glob("/sys/bus/pci/devices/????:*/config", 0, NULL, &found)) {
        for (size_t i = 0; i < found.gl_pathc; i++) {
            int config = open(found.gl_pathv[i], O_RDWR);
            uint32_t id;

            if (read(config, &id, sizeof(id)) > 0 && id == IVSHMEM_ID) {
                map_device(dirname(found.gl_pathv[i]), config);
                globfree(&found);
                return config;
            }
            close(config);
        }
    }
    errno = ENODEV;
    die("looking for the ivshmem device");
}

Channel *channel_open(void)
{
    uint16_t command = PCI_COMMAND_MEMORY;
    int config = open_device();

    if (pwrite(config, &command, sizeof(command), PCI_COMMAND) < 0) {
        die("configuring the ivshmem device");
    }
    close(config);
    bell = open_bell(BELL_DEVICE);
    return channel;
}

void channel_announce(void)
{
    ring_bell();
}

void channel_ask_server(uint32_t *is_asking)
{
    __atomic_store_n(is_asking, true, __ATOMIC_RELEASE);
    __atomic_store_n(doorbell, FILES_PEER << IVSHMEM_PEER_SHIFT,
                     __ATOMIC_RELEASE);
    for (unsigned long spins = 0; __atomic_load_n(is_asking, __ATOMIC_RELAXED);
         spins++) {
        if (spins > SPINS) {
            usleep(NAP_MICROSECONDS);
        }
    }
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
}

Journal *channel_journal(void)
{
    return &channel->journal;
}

bool channel_has_messages(void)
{
    return queue_oldest(&channel->to_guest);
}

int channel_bell(void)
{
    return bell;
}

void channel_receive(void (*handle)(const MessageHeader *, const char *))
{
    const Message *message;
    bool received = false;

    silence_bell();
    while ((message = queue_oldest(&channel->to_guest))) {
        job = message->header.job;
        handle(&message->header, message->data);
        queue_remove(&channel->to_guest);
        received = true;
    }
    if (received) {
        ring_bell();
    }
}

void channel_send(MessageType type, uint32_t arg, const void *data,
                  size_t length)
{
    Message *message;

    if (length > MESSAGE_MAX) {
        errno = EMSGSIZE;
        die("a message for the runner");
    }
    while (!(message = queue_vacancy(&channel->to_host))) {
        wait_for_bell();
    }
    message->header = (MessageHeader) { type, job, arg, length };
    if (length) {
        memcpy(message->data, data, length);
    }
    queue_add(&channel->to_host);
    ring_bell();
}

static ssize_t send_parts(void *cookie, const char *data, size_t length)
{
    for (size_t done = 0; done < length; done += MESSAGE_MAX) {
        channel_send(MSG_PART, 0, data + done, MIN(length - done, MESSAGE_MAX));
    }
    return length;
}

FILE *channel_open_answer(void)
{
    static char buffer[MESSAGE_MAX];
    FILE *answer = fopencookie(NULL, "w",
                               (cookie_io_functions_t) { .write = send_parts });

    if (!answer) {
        die("answering the runner");
    }
    setvbuf(answer, buffer, _IOFBF, sizeof(buffer));
    return answer;
}
