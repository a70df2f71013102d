/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Who has a map, and for how long: threads, fork, exec and death */
#include "subpage.h"

#include <linux/sched.h>
#include <sched.h>

#define FIXED ((char *)FIXED_ADDRESS)
#define ROUNDS 50

static void expect_a(void *page)
{
    EXPECT_MAP(page, MAP_A);
}

static void *swap_a_for_b(void *page)
{
    expect_a(page);
    protect(page, PAGE, MAP_B);
    return NULL;
}

static void threads_share(void)
{
    char *page = protected_page(MAP_A);

    join_thread(start_thread(swap_a_for_b, page));
    EXPECT_MAP(page, MAP_B);
}

static int set_b(void *page)
{
    return subpage_prot(page, PAGE, &(uint32_t) { MAP_B });
}

static void share_by(int flags)
{
    char *page = protected_page(MAP_A);

    expect_success(clone(set_b, map_at(0, PAGE) + PAGE, flags | SIGCHLD, page));
    EXPECT_MAP(page, MAP_B);
}

static void clone_vm_shares(void)
{
    share_by(CLONE_VM);
}

static void vfork_shares(void)
{
    share_by(CLONE_VM | CLONE_VFORK);
}

static void finish_fork(pid_t pid, char *page)
{
    CHECK_OK(pid);
    if (pid == 0) {
        swap_a_for_b(page);
        _exit(0);
    }
    expect_success(pid);
    expect_a(page);
}

static void forks_copy(void)
{
    struct clone_args args = { .exit_signal = SIGCHLD };
    char *page = protected_page(MAP_A);

    finish_fork(fork(), page);
    finish_fork(syscall(SYS_fork), page);
    finish_fork(syscall(SYS_clone3, &args, sizeof(args)), page);
}

static void be_realtime(void)
{
    pin_to_cpu(0);
    CHECK_OK(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param) { 1 }));
}

/* A real-time parent keeps its children waiting until it sleeps. */
static void late_children(void)
{
    char *page = map_at(0, PAGE);
    pid_t pids[ROUNDS];

    be_realtime();
    for (int i = 0; i < ROUNDS; i++) {
        protect(page, PAGE, varied_word(i));
        pids[i] = fork();
        if (pids[i] == 0) {
            _exit(observed_map(page) != varied_word(i));
        }
    }
    protect(page, PAGE, 0);
    for (int i = 0; i < ROUNDS; i++) {
        expect_success(pids[i]);
    }
}

static volatile bool handled;

static void expect_fixed_a(int signo)
{
    expect_a(FIXED);
    handled = true;
}

static void child_starts_in_a_handler(void)
{
    pid_t pid;

    protect(map_at(FIXED_ADDRESS, PAGE), PAGE, MAP_A);
    handle_signal(SIGUSR1, expect_fixed_a, 0);
    be_realtime();
    pid = syscall(SYS_fork);
    if (pid == 0) {
        _exit(!handled);
    }
    protect(FIXED, PAGE, MAP_B);
    CHECK_OK(kill(pid, SIGUSR1));
    expect_success(pid);
}

static void fork_and_leave(void *result)
{
    char *page = protected_page(MAP_A);

    be_realtime();
    if (fork() == 0) {
        *(uint32_t *)result = observed_map(page);
    }
}

static void child_outlives_parent(void)
{
    uint32_t *result = map_shared(PAGE);

    CHECK_OK(prctl(PR_SET_CHILD_SUBREAPER, 1));
    run_in_child(fork_and_leave, result);
    CHECK_OK(wait(NULL));
    CHECK_EQ(*result, MAP_A);
}

static void expect_no_map(void *unused)
{
    EXPECT_MAP(map_at(FIXED_ADDRESS, PAGE), 0);
}

static void has_no_map(void)
{
    expect_no_map(NULL);
}

static void exec_has_no_map(void *unused)
{
    dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
    execl("/proc/self/exe", "lifetime", "has_no_map", NULL);
    FAIL("exec");
}

static void protect_and_exec(void *unused)
{
    protect(FIXED, PAGE, ALL(NO_ACCESS));
    exec_has_no_map(NULL);
}

static void exec_ends_it(void)
{
    run_in_child(protect_and_exec, NULL);
}

static void failures_change_nothing(void)
{
    char *page = protected_page(MAP_A);

    CHECK_ERRNO(execl("/no/such/file", "x", NULL), ENOENT);
    CHECK_ERRNO(syscall(SYS_clone, CLONE_SIGHAND, 0, 0, 0, 0), EINVAL);
    CHECK_ERRNO(syscall(SYS_clone3, 8, 88), EFAULT);
    expect_a(page);
}

static void protect_and_wait(void *ready)
{
    protect(FIXED, PAGE, ALL(NO_ACCESS));
    open_gate(ready);
    pause();
}

static void protect_and_exit(void *unused)
{
    protect(FIXED, PAGE, ALL(NO_ACCESS));
}

static void contexts_are_reused_clean(void)
{
    Gate ready = new_gate();

    for (int i = 0; i < ROUNDS; i++) {
        pid_t victims[2];

        for (int j = 0; j < 2; j++) {
            victims[j] = spawn(protect_and_wait, &ready);
            pass_gate(&ready);
        }
        kill_child(victims[0]);
        kill_child(victims[1]);
        run_in_child(i % 2 ? expect_no_map : exec_has_no_map, NULL);
        run_in_child(protect_and_exit, NULL);
        run_in_child(expect_no_map, NULL);
    }
}

static void protect_among_threads(void *ready)
{
    for (int i = 0; i < 8; i++) {
        start_thread(sleep_for_ever, NULL);
    }
    protect_and_wait(ready);
}

/* Whether the kernel can store a child's TID at @place before the child runs */
static bool child_gets_its_id(char *place)
{
    pid_t pid = syscall(SYS_clone, CLONE_CHILD_SETTID | SIGCHLD, 0, 0, 0,
                        place);
    int status;

    if (pid == 0) {
        _exit(*(volatile pid_t *)place == syscall(SYS_gettid));
    }
    CHECK_EQ(waitpid(pid, &status, 0), pid);
    CHECK(WIFEXITED(status));
    return WEXITSTATUS(status);
}

/* Another thread, or with process_mrelease another process, tears it down. */
static void the_dead_decide_nothing(void)
{
    char *page = map_at(FIXED_ADDRESS, PAGE);
    Gate ready = new_gate();

    be_realtime();
    for (int i = 0; i < ROUNDS; i++) {
        pid_t victim = spawn(protect_among_threads, &ready);
        int fd = syscall(SYS_pidfd_open, victim, 0);

        pass_gate(&ready);
        CHECK_OK(kill(victim, SIGKILL));
        if (i % 2) {
            syscall(SYS_process_mrelease, fd, 0);
        }
        expect_killed(victim, SIGKILL);
        usleep(20000);
        CHECK(child_gets_its_id(page));
    }
}

static void newborns_have_their_map(void)
{
    char *page = protected_page(FIELD(1, READ_ONLY));

    CHECK(child_gets_its_id(page));
    CHECK(!child_gets_its_id(page + SUBPAGE));
}

static void dump_core(void *ready)
{
    pass_gate(ready);
    abort();
}

/*
 * The kernel itself starts the handler in core_pattern, so that program is not
 * the fork of any process.
 */
static void kernel_started_programs(void)
{
    Gate ready = new_gate(), go = new_gate();
    pid_t dumper = spawn(dump_core, &go), victim;
    char self[200] = "";

    CHECK_OK(readlink("/proc/self/exe", self, sizeof(self) - 1));
    write_file("/proc/sys/kernel/core_pattern", "|%s leaves_a_mark", self);
    write_file("/proc/sys/kernel/core_pipe_limit", "1");
    victim = spawn(protect_and_wait, &ready);
    pass_gate(&ready);
    kill_child(victim);
    unlink("/tmp/mark");
    open_gate(&go);
    expect_killed(dumper, SIGABRT);
    write_file("/proc/sys/kernel/core_pattern", "core");
    CHECK_EQ(read_number("/tmp/mark", ""), 0);
}

static void leaves_a_mark(void)
{
    write_file("/tmp/mark", "%u", observed_map(map_at(FIXED_ADDRESS, PAGE)));
}

static void sleep_with_a(void *gates)
{
    char *page = protected_page(MAP_A);

    open_gate(gates);
    pass_gate((Gate *)gates + 1);
    expect_a(page);
}

/* Clearing the referenced bits takes away every hash entry. */
static void aged_sleeper_keeps_it(void)
{
    Gate gates[] = { new_gate(), new_gate() };
    pid_t sleeper = spawn(sleep_with_a, gates);
    char path[40];

    snprintf(path, sizeof(path), "/proc/%d/clear_refs", sleeper);
    pass_gate(&gates[0]);
    for (int i = 0; i < 5; i++) {
        usleep(20000);
        write_file(path, "1");
        run_in_child(exec_has_no_map, NULL);
    }
    open_gate(&gates[1]);
    expect_success(sleeper);
}

static void ages_itself(void)
{
    char *page = protected_page(MAP_A);

    for (int i = 0; i < 5; i++) {
        write_file("/proc/self/clear_refs", "1");
        expect_a(page);
    }
}

static const TestCase cases[] = {
    CASE(has_no_map),
    CASE(threads_share),
    CASE(clone_vm_shares),
    CASE(vfork_shares),
    CASE(forks_copy, NATIVE_FORK),
    CASE(late_children, NATIVE_FORK),
    CASE(child_starts_in_a_handler, NATIVE_FORK),
    CASE(child_outlives_parent, NATIVE_FORK),
    CASE(exec_ends_it),
    CASE(failures_change_nothing),
    CASE(contexts_are_reused_clean),
    CASE(the_dead_decide_nothing),
    CASE(newborns_have_their_map, NATIVE_FORK),
    CASE(kernel_started_programs),
    CASE(aged_sleeper_keeps_it),
    CASE(ages_itself),
};

int main(int argc, char **argv)
{
    /* The kernel has started this process as its core dump handler. */
    if (argc == 2 && !strcmp(argv[1], "leaves_a_mark")) {
        leaves_a_mark();
        return 0;
    }
    return run_cases(cases, ARRAY_SIZE(cases), argv);
}
