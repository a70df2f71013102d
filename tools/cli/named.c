/*
 * Named guests: create, start, enter, list, stop and remove them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "base/descriptors.h"
#include "cli.h"
#include "daemon/daemon.h"
#include "digest.h"
#include "store/store.h"

#define RETRY_MICROSECONDS 20000
#define SILENT_RETRIES 250
#define STOP_MILLISECONDS (150 * 1000)
#define MAX_PASSWD (4 << 20)

/* The daemon's descriptors, from the command that starts it */
enum { LISTENER = STDIN_FILENO, LOCK = STDOUT_FILENO };

/* A setting that only the daemon has.  The protocol goes with init's code. */
static char *describe_build(GError **error)
{
    g_autofree char *path = own_file("init", error);
    g_autoptr(GMappedFile) init = path ? g_mapped_file_new(path, false, error) :
                                         NULL;

    return !init ? NULL :
           g_strdup_printf("# " VERSION " %" G_GINT64_MODIFIER "x",
                           digest_bytes(0, g_mapped_file_get_contents(init),
                                        g_mapped_file_get_length(init)));
}

/* Make the options those of the stored guest, and of the settings in @more. */
static char **load_settings(const Stored *stored, char **more, GError **error)
{
    g_auto(GStrv) lines = stored_read_settings(stored, error);
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();
    g_auto(GStrv) all = NULL;
    char **actual;

    if (!lines) {
        return NULL;
    }
    for (char **line = lines; *line; line++) {
        g_strv_builder_add(builder, *line);
    }
    for (; more && *more; more++) {
        g_strv_builder_add(builder, *more);
    }
    all = g_strv_builder_end(builder);
    actual = settings_apply(all, error);
    if (!actual) {
        g_prefix_error(error, "%s: ", stored->settings);
    }
    return actual;
}

static void leave_caller(void)
{
    AUTO_CLOSE int null = open("/dev/null", O_WRONLY);

    fflush(stderr);
    dup2(null, STDERR_FILENO);
}

/* QEMU inherits the lock, so that no other starts while it has the disk. */
bool named_keep(const char *name, char **added, GError **error)
{
    g_autofree char *failure = NULL, *build = describe_build(error);
    Machine *machine = &options.machine;
    g_auto(Outcome) outcome = { 0 };
    Root *root = &options.root;
    g_auto(GStrv) settings = NULL;
    Daemon *daemon;
    Stored stored;

    if (!build || !stored_find(&stored, name, error)) {
        return false;
    }
    stored.lock = dup(LOCK);
    settings = load_settings(&stored, added, error);
    stored_describe_root(&stored, root);
    if (!settings || !machine_prepare(error) ||
        !root_choose_user(root, NULL, error)) {
        return false;
    }
    machine->disk = stored.disk;
    machine->needs_busybox = true;
    daemon = daemon_start(machine, root, error);
    if (!daemon) {
        return false;
    }
    failure = stored_begin_run(&stored);
    if (failure) {
        note("starting %s again, without its daemons, for its last run ended "
             "badly: %s", name, failure);
    }
    leave_caller();
    settings = g_renew(char *, settings, g_strv_length(settings) + 2);
    memmove(settings + 1, settings,
            (g_strv_length(settings) + 1) * sizeof(char *));
    settings[0] = g_steal_pointer(&build);

    daemon_serve(daemon, LISTENER, settings, &outcome);
    g_free(failure);
    failure = verdict_is_bad(outcome.verdict) ? outcome_text(&outcome) : NULL;
    stored_end_run(&stored, failure);
    daemon_end(daemon, &outcome);
    return true;
}

static void leave_session(gpointer unused)
{
    sigset_t none;

    setsid();
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
}

static char **daemons_environment(void)
{
    char **list = g_get_environ();
    g_autofree char *cache = g_canonicalize_filename(g_get_user_cache_dir(),
                                                     NULL);
    g_autofree char *data = g_canonicalize_filename(g_get_user_data_dir(),
                                                    NULL);

    list = g_environ_setenv(list, "XDG_CACHE_HOME", cache, true);
    return g_environ_setenv(list, "XDG_DATA_HOME", data, true);
}

/* Returns a connection, on which the daemon answers once the guest is up. */
static int start_daemon(const Stored *stored, char **given, GError **error)
{
    g_autoptr(GPtrArray) argv = g_ptr_array_new();
    g_auto(GStrv) environment = daemons_environment();
    g_autofree char *self = own_program();
    AUTO_CLOSE int listener = socket_listen(stored->socket);
    int fd = listener < 0 ? -1 : socket_connect(stored->socket);

    if (fd < 0) {
        fail(error, "cannot make %s: %s", stored->socket, g_strerror(errno));
        return -1;
    }
    g_ptr_array_add(argv, self);
    g_ptr_array_add(argv, DAEMON_FLAG);
    g_ptr_array_add(argv, (char *)stored->name);
    g_ptr_array_add(argv, options.machine.no_cache ? "no-cache" :
                          options.machine.no_snapshot ? "no-snapshot" : "");
    for (; *given; given++) {
        if (settings_is_addable(*given)) {
            g_ptr_array_add(argv, *given);
        }
    }
    g_ptr_array_add(argv, NULL);
    if (!g_spawn_async_with_fds("/", (char **)argv->pdata, environment,
                                G_SPAWN_DEFAULT, leave_session, NULL, NULL,
                                listener, stored->lock, -1, error)) {
        close(fd);
        return -1;
    }
    return fd;
}

/* An audit is for one run of the guest, so it is not stored. */
static bool create(const Stored *stored, GError **error)
{
    g_auto(GStrv) settings = NULL;

    options.machine.audit = false;
    if (!options_complete(error)) {
        return false;
    }
    settings = settings_describe();
    for (char **line = settings; *line; line++) {
        if (strpbrk(*line, "\r\n")) {
            return fail(error, "--name cannot store --%s, for it has a line "
                        "break", *line);
        }
    }
    return root_find_tree(&options.root, error) &&
           stored_create(stored, &options.root, settings, error);
}

static Guest *attach(int daemon, const Stored *stored, char **given,
                     GError **error)
{
    g_auto(GStrv) actual = NULL, applied = NULL;
    g_autoptr(Guest) guest = lane_attach(&options.machine, &options.root,
                                         daemon, true, &actual, error);
    g_autofree char *build = guest ? describe_build(error) : NULL;

    if (build && g_strcmp0(build, actual[0])) {
        fail(error, "another version of subprot-run has started the guest; "
             "--stop %s first", stored->name);
        return NULL;
    }
    if (!build || !settings_check(given, actual, stored->name, true, error)) {
        return NULL;
    }
    applied = settings_apply(actual, error);
    return applied ? g_steal_pointer(&guest) : NULL;
}

static bool has_gone(GError **error)
{
    bool is_so = g_error_matches(*error, RUN_ERROR, RUN_ERROR_NO_BOOT);

    if (is_so) {
        g_clear_error(error);
    }
    return is_so;
}

/* With the lock.  A guest that cannot start even once is not kept. */
static Guest *start(Stored *stored, char **given, GError **error)
{
    bool is_new = !stored_exists(stored);
    g_auto(GStrv) actual = is_new && !create(stored, error) ? NULL :
                           load_settings(stored, NULL, error);
    int daemon = !actual ||
                 !settings_check(given, actual, stored->name, false, error) ?
                 -1 : start_daemon(stored, given, error);
    Guest *guest = daemon < 0 ? NULL : attach(daemon, stored, given, error);

    if (daemon >= 0 && has_gone(error)) {
        g_set_error(error, RUN_ERROR, RUN_ERROR_REPORTED, "cannot start");
        daemon = -1;
    }
    if (is_new && daemon < 0 && stored_exists(stored)) {
        stored_remove(stored, NULL);
    }
    stored_unlock(stored);
    return guest;
}

static void pause_for_other(const Stored *stored, int *tries)
{
    if (++*tries == SILENT_RETRIES) {
        note("waiting for another command that creates, stops or removes the "
             "guest %s", stored->name);
    }
    g_usleep(RETRY_MICROSECONDS);
}

static Guest *reach(Stored *stored, GError **error)
{
    g_auto(GStrv) given = settings_describe();

    for (int tries = 0;; pause_for_other(stored, &tries)) {
        int daemon = socket_connect(stored->socket);
        Guest *guest = daemon < 0 ? NULL : attach(daemon, stored, given, error);

        if (guest || (daemon >= 0 && !has_gone(error))) {
            return guest;
        }
        if (!stored_try_lock(stored, error)) {
            return NULL;
        }
        if (stored->lock >= 0) {
            return start(stored, given, error);
        }
    }
}

Guest *named_enter(const char *name, char **address, GError **error)
{
    g_autoptr(GString) passwd = g_string_new(NULL);
    g_autoptr(Guest) guest = NULL;
    Root *root = &options.root;
    Stored stored;

    guest = stored_find(&stored, name, error) ? reach(&stored, error) : NULL;
    if (!guest) {
        return NULL;
    }
    *address = stored.socket;
    root->is_shared = true;
    stored_describe_root(&stored, root);
    if (root->user_name) {
        guest_fetch(guest, "/etc/passwd", passwd, MAX_PASSWD);
    }
    return machine_prepare(error) && basics_find(&root->basics, false, error) &&
           root_choose_user(root, passwd, error) ? g_steal_pointer(&guest) :
                                                   NULL;
}

static bool find_existing(Stored *stored, const char *name, GError **error)
{
    return stored_find(stored, name, error) &&
           (stored_exists(stored) ||
            fail(error, "there is no guest %s; --list shows them", name));
}

/* A daemon that was stopping already hangs up, and leaves @is_done false. */
static bool ask_to_stop(int daemon, bool *is_done, GError **error)
{
    g_autofree char *verb = NULL;
    g_autoptr(GVariant) answer = NULL;

    socket_say(daemon, DAEMON_STOP, NULL, NULL, 0);
    if (!socket_has_news(daemon, STOP_MILLISECONDS)) {
        return fail(error, "the guest's daemon does not answer");
    }
    answer = socket_hear(daemon, 0, &verb, NULL, 0);
    *is_done = answer && socket_has_news(daemon, STOP_MILLISECONDS);
    return g_strcmp0(verb, DAEMON_REFUSAL) ||
           fail(error, "%s", g_variant_get_bytestring(answer));
}

/*
 * With @is_for_good, this returns with the lock.  Otherwise it must not stop
 * the guest that a waiting command starts next.
 */
static bool stop(Stored *stored, bool is_for_good, GError **error)
{
    for (int tries = 0; stored_try_lock(stored, error);
         pause_for_other(stored, &tries)) {
        AUTO_CLOSE int daemon = -1;
        bool is_done = false, ok;

        if (stored->lock >= 0) {
            return true;
        }
        daemon = socket_connect(stored->socket);
        ok = daemon < 0 ||
             ask_to_stop(daemon, &is_done, is_for_good ? NULL : error);
        if (!is_for_good && (is_done || !ok)) {
            return ok;
        }
    }
    return false;
}

bool named_stop(const char *name, bool removes, GError **error)
{
    Stored stored;
    bool ok;

    if (!find_existing(&stored, name, error)) {
        return false;
    }
    ok = stop(&stored, removes, error) &&
         (!removes || !stored_exists(&stored) || stored_remove(&stored, error));
    stored_unlock(&stored);
    return ok;
}

static void describe(FILE *file, const char *name)
{
    g_autoptr(GError) damage = NULL;
    g_auto(GStrv) settings = NULL;
    g_autofree char *text = NULL;
    AUTO_CLOSE int daemon = -1;
    struct stat st = { 0 };
    Stored stored;

    stored_find(&stored, name, NULL);
    daemon = socket_connect(stored.socket);
    settings = stored_read_settings(&stored, &damage);
    text = settings ? settings_text(settings) : g_strdup(damage->message);
    stat(stored.disk, &st);
    fprintf(file, "%s %s %jdM %s\n", name, daemon < 0 ? "stopped" : "running",
            (intmax_t)st.st_blocks * S_BLKSIZE >> 20, text);
}

bool named_list(GError **error)
{
    g_autoptr(GPtrArray) names = stored_names();
    OutputFile *output = output_open("-", NULL);

    for (size_t i = 0; i < names->len; i++) {
        describe(output->file, names->pdata[i]);
    }
    return output_close(output, error);
}
