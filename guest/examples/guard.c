/*
 * A 4K guard inside a 64K page, with subpage_prot
 *
 * SPDX-License-Identifier: MIT
 */
#include <err.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <subprot.h>
#include <unistd.h>

static sigjmp_buf escape;
static char *volatile fault_address;

static void catch(int number, siginfo_t *info, void *context)
{
    fault_address = info->si_addr;
    siglongjmp(escape, 1);
}

int main(void)
{
    struct sigaction action = { .sa_sigaction = catch, .sa_flags = SA_SIGINFO };
    char *page = mmap(NULL, SUBPROT_PAGE, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    uint32_t map = 0;

    subprot_words_set(&map, 0x3000, SUBPROT_SUBPAGE, SUBPROT_NO_ACCESS);
    if (page == MAP_FAILED || subprot_subpage_prot(page, SUBPROT_PAGE, &map)) {
        err(1, "subpage_prot");
    }
    printf("The kernel's pages are %dK.  "
           "One has a 4K guard at offset 0x3000.\n", getpagesize() / 1024);

    sigaction(SIGSEGV, &action, NULL);
    if (!sigsetjmp(escape, 1)) {
        for (size_t i = 0; i < SUBPROT_PAGE; i++) {
            ((volatile char *)page)[i] = 1;
        }
        errx(1, "filled the whole page, guard and all");
    }
    printf("Filling the page: SIGSEGV at offset 0x%tx.\n",
           fault_address - page);
    return 0;
}
