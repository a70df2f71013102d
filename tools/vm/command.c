/*
 * QEMU's command line
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "internal.h"

void command_add(GPtrArray *command, const char *flag, const char *format, ...)
{
    va_list args;

    g_ptr_array_add(command, g_strdup(flag));
    va_start(args, format);
    g_ptr_array_add(command, g_strdup_vprintf(format, args));
    va_end(args);
}

static void add_9p_device(GPtrArray *command, const Share *share,
                          unsigned number)
{
    g_autoptr(GString) path = g_string_new(share->host_path);

    g_string_replace(path, ",", ",,", 0);
    command_add(command, "-virtfs", "local,path=%s,mount_tag=" GUEST_SHARE_TAG
                ",security_model=none,multidevs=remap,readonly=%s", path->str,
                number, share->mode == SHARE_WRITE_THROUGH ? "off" : "on");
}

static void add_code_cache(GPtrArray *command)
{
    g_autofree char *directory = cache_directory("code");

    if (directory) {
        g_autofree char *absolute = g_canonicalize_filename(directory, NULL);
        g_autoptr(GString) path = g_string_new(absolute);

        g_string_replace(path, ",", ",,", 0);
        command_add(command, "-M", "code-cache=%s/blocks%s", path->str,
                    g_getenv("SUBPROT_CODE_CHECK") ? ",code-check=on" : "");
    }
}

/* Without --network, only the forwarded ports connect the guest. */
static void add_network(GPtrArray *command, const Machine *machine)
{
    g_autoptr(GString) more = g_string_new(machine->network ? "" :
                                                              ",restrict=on");

    for (size_t i = 0; machine->forwards && i < machine->forwards->len; i++) {
        Forward ports = g_array_index(machine->forwards, Forward, i);

        g_string_append_printf(more, ",hostfwd=tcp:127.0.0.1:%d-:%d",
                               ports.host, ports.guest);
    }
    command_add(command, "-netdev", "user,id=network%s", more->str);
    command_add(command, "-device", "virtio-net-pci,netdev=network,romfile=");
}

/*
 * Pause the guest if the host cannot write.  To its file system that is a power
 * cut, which the journal mends; an error would lose acknowledged writes.
 */
static void add_disk(GPtrArray *command, const char *disk)
{
    g_autoptr(GString) path = g_string_new(disk);

    g_string_replace(path, ",", ",,", 0);
    command_add(command, "-drive", "if=none,id=disk,format=raw,discard=unmap,"
                "werror=stop,rerror=stop,file.driver=file,file.filename=%s",
                path->str);
    command_add(command, "-device", "virtio-blk-pci,drive=disk,num-queues=1");
}

/*
 * The boot's messages go to the console, to be shown if it hangs.  After that
 * only errors do, unless the user has chosen a level.
 */
static const char *console_level(const Machine *machine)
{
    if (machine->is_standalone && !machine->verbose) {
        return " quiet";
    }
    if (machine->transcript) {
        return " ignore_loglevel";
    }
    return machine_shows_console(machine) ||
           g_regex_match_simple("(^| )(loglevel=|debug( |$))",
                                machine->append ?: "", G_REGEX_RAW, 0) ?
           "" : " sysctl.kernel.printk=4";
}

static void add_boot(GPtrArray *command, const Machine *machine,
                     const char *initrd)
{
    /* Without CONFIG_PPC_RADIX_MMU_DEFAULT, a kernel must be told. */
    bool wants_radix = machine->is_radix &&
                       !strstr(machine->append ?: "", "disable_radix");

    command_add(command, "-kernel", "%s", machine->kernel.vmlinux);
    command_add(command, "-initrd", "%s", initrd);

    /*
     * Skip the crypto self-tests, a sixth of a Debian kernel's boot time.
     * KUnit goes on after a test has oopsed, as some do on purpose.
     */
    command_add(command, "-append",
                "rdinit=" GUEST_INIT " %s panic=-1 cryptomgr.notests%s%s%s%s%s",
                machine->transcript ? "kunit.enable=1" : "oops=panic",
                console_level(machine), wants_radix ? " disable_radix=0" : "",
                machine->kernel_gdb_port >= 0 ? " nokaslr nowatchdog" : "",
                machine->append ? " " : "", machine->append ?: "");
}

static void add_subprot(GPtrArray *command, const Machine *machine,
                        const char *audit_path)
{
    command_add(command, "-M", "subprot%s", !audit_path ? "" :
                machine->is_standalone ? ",audit=audit" :
                                         ",audit=audit,audit-faults=on");
    if (machine->is_stock) {
        command_add(command, "-M", "syscalls=off");
    }
    if (machine->exact_slb) {
        command_add(command, "-M", "exact-slb=on");
    }

    /* A flag such as -perfmap would miss the blocks that are not translated. */
    if (!machine->no_cache && !machine->is_standalone &&
        !machine->qemu_flags->len) {
        add_code_cache(command);
    }
}

GPtrArray *command_machine(const Machine *machine, const View *view,
                           const char *initrd, const char *audit_path)
{
    GPtrArray *command = g_ptr_array_new_with_free_func(g_free);

    g_ptr_array_add(command, g_strdup(machine->qemu));
    if (machine->is_radix) {
        /* TCG lacks these mitigations, and would warn of each. */
        command_add(command, "-M", "pseries,x-vof=on,cap-cfpc=broken,"
                    "cap-sbbc=broken,cap-ibs=broken,cap-ccf-assist=off");
    } else {
        add_subprot(command, machine, audit_path);
    }
    command_add(command, "-cpu", "%s", machine->cpu);
    command_add(command, "-smp", "%d", machine->smp);
    command_add(command, "-m", "%" PRId64 "M", machine->memory_mib);
    g_ptr_array_add(command, g_strdup("-nodefaults"));
    g_ptr_array_add(command, g_strdup("-no-reboot"));
    command_add(command, "-display", "none");
    if (initrd) {
        add_boot(command, machine, initrd);
    } else {
        command_add(command, "-M", "x-vof=on");
        command_add(command, "-incoming", "defer");
        command_add(command, "-global", "migration.x-map-ram-file=on");
    }

    /* With no device for DMA, do not save and load a large table for it. */
    if (!machine->qemu_flags->len && !machine_has_network(machine) &&
        !machine->disk && view->has_fuse) {
        command_add(command, "-global",
                    "spapr-pci-host-bridge.dma_win_size=0x1000000");
    }
    if (audit_path) {
        command_add(command, "-chardev", "file,id=audit,path=%s,append=on",
                    audit_path);
    }
    if (machine_has_network(machine)) {
        add_network(command, machine);
    }
    if (machine->disk) {
        add_disk(command, machine->disk);
    }
    for (unsigned i = 0; !view->has_fuse && i < view->shares->len; i++) {
        add_9p_device(command, view->shares->pdata[i], i);
    }
    for (size_t i = 0; i < machine->qemu_flags->len; i++) {
        g_ptr_array_add(command, g_strdup(machine->qemu_flags->pdata[i]));
    }
    return command;
}

char *command_text(const GPtrArray *command)
{
    GString *text = g_string_new(NULL);

    for (size_t i = 0; i < command->len; i++) {
        const char *word = command->pdata[i];
        g_autofree char *quoted = g_shell_quote(word);
        bool plain = g_regex_match_simple("^[-+=,./:\\w]+$", word, G_REGEX_RAW,
                                          0);

        g_string_append_printf(text, "%s%s", i ? " " : "",
                               plain ? word : quoted);
    }
    return g_string_free(text, false);
}
