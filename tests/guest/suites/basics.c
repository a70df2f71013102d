/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What an ordinary program expects of the system around it */
#include "check.h"

#include <execinfo.h>
#include <grp.h>
#include <iconv.h>
#include <langinfo.h>
#include <locale.h>
#include <netdb.h>
#include <pty.h>
#include <pwd.h>
#include <time.h>

static void localhost(void)
{
    for (int i = 0; i < 2; i++) {
        struct addrinfo hints = { .ai_family = i ? AF_INET6 : AF_INET,
                                  .ai_socktype = SOCK_STREAM };
        int server = socket(hints.ai_family, SOCK_STREAM, 0);
        struct addrinfo *found;

        CHECK_EQ(getaddrinfo("localhost", "http-alt", &hints, &found), 0);
        CHECK_OK(bind(server, found->ai_addr, found->ai_addrlen));
        CHECK_OK(listen(server, 1));
        CHECK_OK(connect(socket(hints.ai_family, SOCK_STREAM, 0),
                         found->ai_addr, found->ai_addrlen));
    }
}

static void users(void)
{
    CHECK(getpwnam("nobody"));
    CHECK(getgrgid(getgid()));
    CHECK(!strcmp(getpwuid(getuid())->pw_dir, getenv("HOME")));
    CHECK_OK(access(getenv("HOME"), W_OK));
}

static void locales(void)
{
    CHECK(setlocale(LC_ALL, "C.UTF-8"));
    CHECK(setlocale(LC_ALL, ""));
    CHECK(!strcmp(nl_langinfo(CODESET), "UTF-8"));
    CHECK(iconv_open("UTF-16", "KOI8-R") != (iconv_t)-1);
}

static void time_zones(void)
{
    setenv("TZ", "Asia/Tokyo", true);
    tzset();
    CHECK_EQ(timezone, -9 * 3600);
}

static void places_to_write(void)
{
    int master, slave;

    CHECK(tmpfile());
    CHECK_OK(access("/var/tmp", W_OK));
    CHECK_OK(access("/run/lock", W_OK));
    CHECK_OK(access(".", W_OK));
    CHECK_OK(open("/dev/stderr", O_WRONLY));
    CHECK_OK(shm_open("/basics", O_CREAT | O_RDWR, 0600));
    CHECK_OK(openpty(&master, &slave, NULL, NULL, NULL));
}

/* The C library loads libgcc_s for this. */
static void unwinding(void)
{
    void *frames[8];

    CHECK(backtrace(frames, ARRAY_SIZE(frames)) > 1);
}

static void shells(void)
{
    CHECK_EQ(system("exit 3"), W_EXITCODE(3, 0));
    CHECK_EQ(system("/bin/bash -c 'a=(1 4); exit ${a[1]}'"), W_EXITCODE(4, 0));
}

static const TestCase cases[] = {
    CASE(localhost),
    CASE(users),
    CASE(locales),
    CASE(time_zones),
    CASE(places_to_write),
    CASE(unwinding),
    CASE(shells),
};

TEST_MAIN(cases)
