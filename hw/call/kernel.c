/*
 * Features that the guest kernel lacks, and the warning for each
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "kernel.h"

void kernel_note(unsigned feature, bool has_it)
{
    subprot_kernel.tried |= feature;
    subprot_kernel.lacks = has_it ? subprot_kernel.lacks & ~feature :
                                    subprot_kernel.lacks | feature;
}

const char *kernel_describe_lack(unsigned feature)
{
    switch (feature) {
    case SUBPROT_KERNEL_CALL_TABLE:
        return "the machine cannot step into this kernel's system calls, so in "
               "4K mode calls may act on 64K or be refused, and there is no "
               "SIGBUS in the 64K page where a file ends";
    case SUBPROT_KERNEL_PAGES:
        return "this kernel's struct page was not found, so in 4K mode there "
               "is no SIGBUS in the 64K page where a file ends, and private "
               "mappings do not follow their file's size";
    case SUBPROT_KERNEL_COPIES:
        return "no sample has shown how this kernel links a private page to "
               "its file, so in 4K mode a written private mapping gives no "
               "SIGBUS in the 64K page where its file ends, and does not "
               "follow the file's size";
    case SUBPROT_KERNEL_DONTNEED_LOCKED:
        return "this kernel lacks MADV_DONTNEED_LOCKED (Linux 5.18), so in 4K "
               "mode a change to part of a 64K page fails with EINVAL if any "
               "of that page is locked";
    case SUBPROT_KERNEL_FILE_DONTUNMAP:
        return "this kernel lacks MREMAP_DONTUNMAP for files (Linux 5.13), so "
               "in 4K mode part of a 64K page of a private file mapping cannot "
               "be replaced or moved, and once written does not follow its "
               "file's size";
    case SUBPROT_KERNEL_MATCHING_BTF:
        return "this kernel's BTF contradicts the layout that its samples "
               "show, so in 4K mode there is no SIGBUS in the 64K page where a "
               "file ends, and private mappings do not follow their file's "
               "size";
    case SUBPROT_KERNEL_FAULT_FIXUP:
        return "this kernel's fixup_user_fault was not found, so in 4K mode "
               "the kernel can spin on a futex whose 4K is not writable or is "
               "ill-fitting; build it with CONFIG_MODULES";
    default:
        return NULL;
    }
}

bool kernel_must_have(unsigned feature)
{
    static unsigned said;

    if (kernel_lacks(feature) && !(said & feature)) {
        said |= feature;
        warn_report("subprot: %s", kernel_describe_lack(feature));
    }
    return !kernel_lacks(feature);
}
