/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Each call that needs whole pages, given arguments aligned only to 4K
 *
 * tests/runner/test_audit.py reads the comments that begin with "=>".  Each
 * names a report that the next statement must cause; no other may appear.
 */
#include "tracking.h"

#include <linux/bpf.h>
#include <linux/if_packet.h>
#include <linux/if_xdp.h>
#include <linux/io_uring.h>
#include <linux/kexec.h>
#include <linux/kvm.h>
#include <linux/perf_event.h>
#include <linux/udmabuf.h>
#include <linux/vfio.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/uio.h>

/* Definitions that older headers lack */
#define MAP_TYPE_ARENA 33
#define SETUP_NO_MMAP (1 << 14)
#define UFFD_MOVE _IOWR(UFFDIO, 5, uint64_t[5])
#define UFFD_POISON _IOWR(UFFDIO, 8, uint64_t[4])
#define KVM_REGION2 _IOW(KVMIO, 0x49, uint64_t[20])

#define REFUSED(call) CHECK_ERRNO(call, EINVAL)
#define WORDS(...) ((uint64_t[20]) { __VA_ARGS__ })

/* An address that is aligned for 4K pages only */
static char *odd_address(void)
{
    return map_at(0, 4 * PAGE) + SUBPAGE;
}

static void mapping(void)
{
    char *p = odd_address(), *even = p - SUBPAGE;
    int flags = MAP_PRIVATE_ANON;

    /* => finding mmap unaligned-address */
    REFUSED(mmap(p, PAGE, PROT_RW, flags | MAP_FIXED, -1, 0));
    /* => finding mmap unaligned-address */
    REFUSED(mmap(p, PAGE, PROT_RW, flags | MAP_FIXED_NOREPLACE, -1, 0));
    /* => finding mmap unaligned-offset */
    REFUSED(syscall(SYS_mmap, 0, 1, 0, MAP_SHARED, new_file(PAGE), SUBPAGE));
    /* => finding munmap unaligned-address */
    REFUSED(munmap(p, PAGE));
    /* => finding mremap unaligned-address */
    REFUSED(mremap(p, PAGE, PAGE, 0));
    /* => finding mremap unaligned-address */
    REFUSED(mremap(even, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, p + PAGE));
    /* => finding mremap unaligned-address */
    REFUSED(syscall(SYS_mremap, even, PAGE, PAGE,
                    MREMAP_MAYMOVE | MREMAP_DONTUNMAP, p + PAGE));
}

static void ranges(void)
{
    char *p = odd_address();
    unsigned char vector[1];

    /* => finding mprotect unaligned-address */
    REFUSED(mprotect(p, PAGE, PROT_READ));
    /* => finding pkey_mprotect unaligned-address */
    REFUSED(syscall(SYS_pkey_mprotect, p, PAGE, PROT_READ, -1));
    /* => finding madvise unaligned-address */
    REFUSED(madvise(p, PAGE, MADV_WILLNEED));
    /* => finding msync unaligned-address */
    REFUSED(msync(p, PAGE, MS_ASYNC));
    /* => finding mincore unaligned-address */
    REFUSED(mincore(p, 1, vector));
    /* => finding mseal unaligned-address */
    REFUSED(syscall(NR_MSEAL, p, PAGE, 0));
    /* => finding mbind unaligned-address */
    REFUSED(syscall(SYS_mbind, p, PAGE, 0, NULL, 0, 0));
    /* => finding set_mempolicy_home_node unaligned-address */
    REFUSED(syscall(SYS_set_mempolicy_home_node, p, PAGE, 0, 0));
    /* => finding prctl unaligned-address */
    REFUSED(prctl(PR_SET_VMA, PR_SET_VMA_ANON_NAME, p, PAGE, "name"));
}

static void vectors(void)
{
    char *p = odd_address();
    struct iovec parts[] = { { p - SUBPAGE, PAGE }, { p, PAGE } };
    struct kexec_segment segment = { p, 1, (void *)(256 * MiB), SUBPAGE };
    int self = syscall(SYS_pidfd_open, getpid(), 0);

    /* => finding process_madvise unaligned-address */
    CHECK_EQ(syscall(SYS_process_madvise, self, parts, 2, MADV_COLD, 0), PAGE);
    /* => finding kexec_load unaligned-length */
    CHECK_EQ(syscall(SYS_kexec_load, 0, 1, &segment, 0), -1);
}

/*
 * remap_file_pages rounds its arguments down, so it can succeed on the wrong
 * page.
 */
static void file_pages(void)
{
    char *p = map_file(new_file(4 * PAGE), 4 * PAGE, MAP_SHARED);

    /* => finding remap_file_pages unaligned-address */
    CHECK_OK(remap_file_pages(p + SUBPAGE, PAGE, 0, 1, 0));
    /* => finding remap_file_pages unaligned-length */
    REFUSED(remap_file_pages(p, SUBPAGE, 0, 1, 0));
}

static void shared_memory(void)
{
    int id = shmget(IPC_PRIVATE, PAGE, 0600);
    char *p = odd_address();

    CHECK_OK(munmap(p - SUBPAGE, 4 * PAGE));
    /* => finding shmat unaligned-address */
    REFUSED(shmat(id, p, 0));
    /* => finding shmat unaligned-address */
    REFUSED(syscall(SYS_shmat, id, p, 0));
    CHECK_OK(shmat(id, p, SHM_RND));
    /* => finding shmdt unaligned-address */
    REFUSED(shmdt(p));
    /* => finding shmdt unaligned-address */
    REFUSED(syscall(SYS_shmdt, p));
}

static void userfaults(void)
{
    uint64_t p = (uintptr_t)odd_address(), even = p - SUBPAGE;
    int fd = new_userfaultfd(0);

    /* => finding UFFDIO_REGISTER unaligned-length */
    REFUSED(ioctl(fd, UFFDIO_REGISTER, WORDS(even, SUBPAGE, 1)));
    /* => finding UFFDIO_UNREGISTER unaligned-address */
    REFUSED(ioctl(fd, UFFDIO_UNREGISTER, WORDS(p, PAGE)));
    /* => finding UFFDIO_WAKE unaligned-address */
    REFUSED(ioctl(fd, UFFDIO_WAKE, WORDS(p, PAGE)));
    /* => finding UFFDIO_COPY unaligned-length */
    REFUSED(ioctl(fd, UFFDIO_COPY, WORDS(even, p + PAGE, SUBPAGE)));
    /* => finding UFFDIO_ZEROPAGE unaligned-length */
    REFUSED(ioctl(fd, UFFDIO_ZEROPAGE, WORDS(even, SUBPAGE)));
    /* => finding UFFDIO_MOVE unaligned-address */
    REFUSED(ioctl(fd, UFFD_MOVE, WORDS(even, p + PAGE, PAGE)));
    /* => finding UFFDIO_WRITEPROTECT unaligned-address */
    REFUSED(ioctl(fd, UFFDIO_WRITEPROTECT, WORDS(p, PAGE)));
    /* => finding UFFDIO_CONTINUE unaligned-address */
    REFUSED(ioctl(fd, UFFDIO_CONTINUE, WORDS(p, PAGE)));
    /* => finding UFFDIO_POISON unaligned-address */
    REFUSED(ioctl(fd, UFFD_POISON, WORDS(p, PAGE)));
    /* => finding PAGEMAP_SCAN unaligned-address */
    REFUSED(ioctl(open_pagemap(getpid()), PAGEMAP_SCAN,
                  WORDS(sizeof(ScanArg), 0, p, p + PAGE)));
}

/* The guest has none of these devices, but the audit sees only a failure. */
static void devices(void)
{
    int fd = open("/dev/null", O_RDWR);

    /* => finding UDMABUF_CREATE unaligned-offset */
    ioctl(fd, UDMABUF_CREATE, WORDS(0, SUBPAGE, PAGE));
    /* => finding UDMABUF_CREATE_LIST unaligned-length */
    ioctl(fd, UDMABUF_CREATE_LIST, WORDS(0, 0, PAGE, SUBPAGE));
    /* => finding VFIO_IOMMU_MAP_DMA unaligned-length */
    ioctl(fd, VFIO_IOMMU_MAP_DMA, WORDS(0, PAGE, PAGE, SUBPAGE));
    /* => finding VFIO_IOMMU_UNMAP_DMA unaligned-address */
    ioctl(fd, VFIO_IOMMU_UNMAP_DMA, WORDS(0, SUBPAGE, PAGE));
    /* => finding VFIO_IOMMU_SPAPR_REGISTER_MEMORY unaligned-length */
    ioctl(fd, VFIO_IOMMU_SPAPR_REGISTER_MEMORY, WORDS(0, PAGE, SUBPAGE));
    /* => finding VFIO_IOMMU_SPAPR_UNREGISTER_MEMORY unaligned-address */
    ioctl(fd, VFIO_IOMMU_SPAPR_UNREGISTER_MEMORY, WORDS(0, SUBPAGE, PAGE));
    /* => finding KVM_SET_USER_MEMORY_REGION unaligned-length */
    ioctl(fd, KVM_SET_USER_MEMORY_REGION, WORDS(0, PAGE, SUBPAGE, PAGE));
    /* => finding KVM_SET_USER_MEMORY_REGION2 unaligned-address */
    CHECK_ERRNO(ioctl(fd, KVM_REGION2, WORDS(0, PAGE, PAGE, SUBPAGE)), ENOTTY);
}

/* None of these sockets is ever bound or connected. */
static void sockets(void)
{
    struct tpacket_req ring = { 2 * SUBPAGE, 16, SUBPAGE, 32 };
    struct tpacket_req whole = { PAGE, 2, SUBPAGE, 32 };
    struct xdp_umem_reg umem = { (uintptr_t)odd_address(), PAGE, 2048 };
    struct tcp_zerocopy_receive receive = { umem.addr, PAGE };
    int packet = socket(AF_PACKET, SOCK_RAW, 0);
    socklen_t size = sizeof(receive);

    /* => finding PACKET_RX_RING unaligned-length */
    REFUSED(setsockopt(packet, SOL_PACKET, PACKET_RX_RING, &ring, 16));
    /* => finding PACKET_TX_RING unaligned-length */
    REFUSED(setsockopt(packet, SOL_PACKET, PACKET_TX_RING, &ring, 16));
    CHECK_OK(setsockopt(packet, SOL_PACKET, PACKET_RX_RING, &whole, 16));
    /* => finding XDP_UMEM_REG unaligned-address */
    REFUSED(setsockopt(socket(AF_XDP, SOCK_RAW, 0), SOL_XDP, XDP_UMEM_REG,
                       &umem, sizeof(umem)));
    /* => finding TCP_ZEROCOPY_RECEIVE unaligned-address */
    REFUSED(getsockopt(socket(AF_INET, SOCK_STREAM, 0), IPPROTO_TCP,
                       TCP_ZEROCOPY_RECEIVE, &receive, &size));
}

static void bpf_maps(void)
{
    union bpf_attr map = { .map_type = BPF_MAP_TYPE_RINGBUF };

    map.max_entries = PAGE;
    CHECK_OK(syscall(SYS_bpf, BPF_MAP_CREATE, &map, sizeof(map)));
    map.max_entries = 2 * SUBPAGE;
    /* => finding BPF_MAP_TYPE_RINGBUF unaligned-length */
    REFUSED(syscall(SYS_bpf, BPF_MAP_CREATE, &map, sizeof(map)));
    map.map_type = BPF_MAP_TYPE_USER_RINGBUF;
    /* => finding BPF_MAP_TYPE_USER_RINGBUF unaligned-length */
    REFUSED(syscall(SYS_bpf, BPF_MAP_CREATE, &map, sizeof(map)));

    /*
     * No report: an array fails for its key size, and its size counts entries,
     * not bytes.
     */
    map.map_type = BPF_MAP_TYPE_ARRAY;
    REFUSED(syscall(SYS_bpf, BPF_MAP_CREATE, &map, sizeof(map)));
    map.map_type = MAP_TYPE_ARENA;
    map.map_extra = SUBPAGE;
    /* => finding BPF_MAP_TYPE_ARENA unaligned-address */
    CHECK_EQ(syscall(SYS_bpf, BPF_MAP_CREATE, &map, sizeof(map)), -1);
}

static int new_perf_event(void)
{
    struct perf_event_attr event = { PERF_TYPE_SOFTWARE, sizeof(event),
                                     PERF_COUNT_SW_DUMMY };

    return syscall(SYS_perf_event_open, &event, 0, -1, -1, 0);
}

static void perf_rings(void)
{
    CHECK_OK(mmap(0, 9 * PAGE, PROT_RW, MAP_SHARED, new_perf_event(), 0));
    CHECK_OK(mmap(0, SUBPAGE, PROT_RW, MAP_SHARED, new_perf_event(), 0));
    CHECK_OK(mmap(0, 9 * SUBPAGE, PROT_RW, MAP_SHARED, new_file(PAGE), 0));
    /* => finding mmap unaligned-length */
    CHECK_OK(mmap(0, 9 * SUBPAGE, PROT_RW, MAP_SHARED, new_perf_event(), 0));
}

static void io_rings(void)
{
    uint64_t p = (uintptr_t)odd_address();
    struct io_uring_params plain = { 0 };
    struct io_uring_buf_reg buffers = { p, 8 };
    int fd = syscall(SYS_io_uring_setup, 8, &plain);

    /* => finding IORING_REGISTER_PBUF_RING unaligned-address */
    REFUSED(syscall(SYS_io_uring_register, fd, IORING_REGISTER_PBUF_RING,
                    &buffers, 1));
    /* => finding io_uring_setup unaligned-address */
    REFUSED(syscall(SYS_io_uring_setup, 8,
                    WORDS(0, SETUP_NO_MMAP, [9] = p, [14] = p + PAGE)));
}

/* No reports: each call is correct, or equally wrong at any page size. */
static void no_matter_of_page_size(void)
{
    char *p = odd_address();

    CHECK_OK(mmap(p, PAGE, PROT_RW, MAP_PRIVATE_ANON, -1, 0));
    CHECK_OK(mlock(p, SUBPAGE));
    REFUSED(mprotect(p + 1, PAGE, PROT_READ));
    CHECK_ERRNO(ioctl(new_userfaultfd(0), UFFDIO_COPY, 8), EFAULT);
    CHECK_EQ(syscall(SYS_process_madvise, -1, -1, -1, 0, 0), -1);
    CHECK_EQ(syscall(SYS_process_madvise, -1, p, 0, 0, 0), -1);
}

static const TestCase cases[] = {
    CASE(mapping),
    CASE(ranges),
    CASE(vectors),
    CASE(file_pages),
    CASE(shared_memory),
    CASE(userfaults),
    CASE(devices),
    CASE(sockets),
    CASE(bpf_maps),
    CASE(perf_rings),
    CASE(io_rings),
    CASE(no_matter_of_page_size),
};

TEST_MAIN(cases)
