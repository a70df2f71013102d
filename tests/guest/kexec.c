/* SPDX-License-Identifier: GPL-2.0-or-later */
/* kexec KERNEL INITRD COMMAND-LINE: start a kernel, with a map in place */
#include "subpage.h"

#include <sys/reboot.h>

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 4);
    protect((void *)FIXED_ADDRESS, PAGE, MAP_A);
    CHECK_OK(syscall(SYS_kexec_file_load, open(argv[1], O_RDONLY),
                     open(argv[2], O_RDONLY), strlen(argv[3]) + 1, argv[3], 0));
    CHECK_OK(reboot(RB_KEXEC));
    return 1;
}
