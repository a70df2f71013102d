/*
 * Take from the standard input only what the program reads
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/descriptors.h"
#include "internal.h"

void input_init(Input *input, int fd)
{
    struct stat st;

    *input = (Input) { fd, fstat(fd, &st) ? 0 : st.st_mode, { -1, -1 } };
    if (S_ISFIFO(input->type) && pipe2(input->spare, O_CLOEXEC | O_NONBLOCK)) {
        input->type = 0;
    }
}

void input_clear(Input *input)
{
    close_descriptor(&input->spare[0]);
    close_descriptor(&input->spare[1]);
}

ssize_t input_offer(Input *input, char *data, size_t size)
{
    ssize_t length;

    if (S_ISFIFO(input->type)) {
        length = tee(input->fd, input->spare[1], size, SPLICE_F_NONBLOCK);
        length = length > 0 ? read(input->spare[0], data, length) : length;
    } else if (S_ISSOCK(input->type)) {
        length = recv(input->fd, data, size, MSG_PEEK | MSG_DONTWAIT);
    } else if (S_ISREG(input->type)) {
        length = pread(input->fd, data, size, lseek(input->fd, 0, SEEK_CUR));
    } else {
        length = read(input->fd, data, size);
    }
    input->offered = MAX(length, 0);
    return length;
}

/* Never block: another reader may have taken the bytes meanwhile. */
void input_take(Input *input, size_t length)
{
    char used[MESSAGE_MAX];

    length = MIN(length, input->offered);
    if (S_ISFIFO(input->type) && length) {
        splice(input->fd, NULL, input->spare[1], NULL, length,
               SPLICE_F_NONBLOCK);
        checked(read(input->spare[0], used, sizeof(used)));
    } else if (S_ISSOCK(input->type) && length) {
        recv(input->fd, used, length, MSG_DONTWAIT);
    } else if (S_ISREG(input->type) && length) {
        lseek(input->fd, length, SEEK_CUR);
    }
    input->offered = 0;
}
