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

/* The device's two BARs, and the doorbell's offset in the first one's page */
static int registers_file, memory_file;
static size_t doorbell_offset;

static Channel *channel;
static Lane *lane;
static int agents_lane = -1;
static int bell;
static uint32_t *doorbell;
static uint32_t job;            /* as named in the last message received */
static double seconds_held_up;

void channel_ring_peer(unsigned peer)
{
    __atomic_store_n(doorbell, peer << IVSHMEM_PEER_SHIFT, __ATOMIC_RELEASE);
}

/* Ignore a full terminal: the runner still has earlier rings to read. */
void channel_ring(void)
{
    if (channel_is_agent()) {
        channel_ring_peer(LANE_PEER(agents_lane));
    } else if (write(bell, "", 1) < 0 && errno != EAGAIN) {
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

static void *map_bar(int file, off_t offset, size_t size)
{
    void *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file,
                     offset);

    if (map == MAP_FAILED) {
        die("mapping the ivshmem device");
    }
    madvise(map, size, MADV_DONTFORK);
    return map;
}

static void map_channel(size_t size)
{
    char *registers = map_bar(registers_file, 0, getpagesize());

    doorbell = (uint32_t *)(registers + doorbell_offset);
    channel = map_bar(memory_file, 0, size);
}

static void map_device(const char *device, int config)
{
    int directory = open(device, O_PATH);
    uint32_t address;

    if (pread(config, &address, sizeof(address), PCI_BASE_ADDRESS_0) < 0) {
        die("reading the ivshmem device");
    }

    /* The registers are smaller than a page, and need not begin one. */
    doorbell_offset = (address & PCI_BASE_ADDRESS_MEM_MASK) % getpagesize() +
                      IVSHMEM_DOORBELL;
    registers_file = openat(directory, "resource0", O_RDWR | O_CLOEXEC);
    memory_file = openat(directory, "resource2", O_RDWR | O_CLOEXEC);
    close(directory);
    map_channel(CHANNEL_SIZE);
    lane = &channel->lane;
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

void channel_become_agent(int number, int own_bell)
{
    agents_lane = number;
    bell = own_bell;
    job = 0;
    map_channel(offsetof(Channel, clock));
    lane = map_bar(memory_file, LANE_OFFSET(number), LANE_SIZE);
}

bool channel_is_agent(void)
{
    return agents_lane >= 0;
}

bool channel_is_abandoned(void)
{
    return channel_is_agent() &&
           __atomic_load_n(&channel->lanes[agents_lane].is_abandoned,
                           __ATOMIC_ACQUIRE);
}

void channel_ask_server(uint32_t *is_asking)
{
    __atomic_store_n(is_asking, true, __ATOMIC_RELEASE);
    channel_ring_peer(FILES_PEER);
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
    return queue_oldest(&lane->to_guest);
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
    while ((message = queue_oldest(&lane->to_guest))) {
        job = message->header.job;
        handle(&message->header, message->data);
        queue_remove(&lane->to_guest);
        received = true;
    }
    if (received) {
        channel_ring();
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
    while (!(message = queue_vacancy(&lane->to_host))) {
        if (channel_is_abandoned()) {
            return;
        }
        wait_for_bell();
    }
    message->header = (MessageHeader) { type, job, arg, length };
    if (length) {
        memcpy(message->data, data, length);
    }
    queue_add(&lane->to_host);
    channel_ring();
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
