/*
 * Map the part of an index file that follows its header of 4096 bytes.
 * https://github.com/wofferl/proxmox-backup-arm64/issues/78
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

int main(void)
{
    int fd = fileno(file_of_size(4096 + 320));
    char *index = mmap(NULL, 320, PROT_READ, MAP_SHARED, fd, 4096); /* guilty */

    if (index == MAP_FAILED) {
        err(1, "cannot open the index");
    }
    return 0;
}
