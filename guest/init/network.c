/*
 * The loopback interface, and the way out through QEMU's slirp
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <net/route.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

#include "init.h"

/* slirp's fixed addresses */
#define OUR_ADDRESS "10.0.2.15"
#define NETMASK "255.255.255.0"
#define GATEWAY "10.0.2.2"
#define NAME_SERVER "10.0.2.3"

#define OUR_RESOLVER GUEST_PRIVATE "/resolv.conf"

static bool control(unsigned long request, void *argument)
{
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    bool ok = fd >= 0 && !ioctl(fd, request, argument);

    if (fd >= 0) {
        close(fd);
    }
    return ok;
}

static struct sockaddr address(const char *text)
{
    union {
        struct sockaddr_in in;
        struct sockaddr any;
    } both = { .in = { .sin_family = AF_INET,
                       .sin_addr.s_addr = inet_addr(text) } };

    return both.any;
}

/* A kernel without networking has no loopback, and that is no error. */
void network_start(void)
{
    control(SIOCSIFFLAGS, &(struct ifreq) { .ifr_name = "lo",
                                            .ifr_flags = IFF_UP });
    if (sethostname("subprot", strlen("subprot"))) {
        die("sethostname");
    }
}

bool network_has_loopback(void)
{
    struct ifreq request = { .ifr_name = "lo" };

    return control(SIOCGIFFLAGS, &request) && (request.ifr_flags & IFF_UP) &&
           control(SIOCGIFADDR, &request);
}

void network_connect(void)
{
    struct ifreq ours = { .ifr_name = "eth0",
                          .ifr_addr = address(OUR_ADDRESS) };
    struct ifreq mask = { .ifr_name = "eth0", .ifr_netmask = address(NETMASK) };
    struct ifreq up = { .ifr_name = "eth0",
                        .ifr_flags = IFF_UP | IFF_MULTICAST };
    struct rtentry route = {
        .rt_dst = address("0.0.0.0"), .rt_genmask = address("0.0.0.0"),
        .rt_gateway = address(GATEWAY), .rt_flags = RTF_UP | RTF_GATEWAY,
    };

    if (!control(SIOCSIFADDR, &ours) || !control(SIOCSIFNETMASK, &mask) ||
        !control(SIOCSIFFLAGS, &up) || !control(SIOCADDRT, &route)) {
        defer_error("set up the network,", "which needs CONFIG_INET and "
                    "CONFIG_VIRTIO_NET in the kernel or its modules");
    }

    /*
     * Bind our file over the root's resolv.conf.  That may be a link into
     * systemd's directory, so make the directory first.
     */
    make_directory("/run/systemd/resolve");
    if (!file_put(OUR_RESOLVER, O_TRUNC, 0644,
                  "nameserver " NAME_SERVER "\n") ||
        !file_put(GUEST_RESOLVER, O_APPEND, 0644, "") ||
        mount(OUR_RESOLVER, GUEST_RESOLVER, NULL, MS_BIND, NULL)) {
        defer_error("provide", GUEST_RESOLVER);
    }
}
