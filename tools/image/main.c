/*
 * The command line of subprot-image, which the runner and its scripts start
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "image.h"

#define USAGE "usage: subprot-image unpack IMAGE DIRECTORY [NAME]\n" \
              "       subprot-image disk DISK [TREE [OWNERS]]\n"

/* A tar file may hold a root or a layout, so unpack it to find out. */
static bool unpack(const char *image, const char *entry, GError **error)
{
    g_autofree char *top = g_build_filename(entry, "root", NULL);
    g_autofree char *outer = g_build_filename(entry, "outer", NULL);
    g_autofree char *owners = g_build_filename(entry, "owners", NULL);
    g_autofree char *environment = g_build_filename(entry, "environment", NULL);
    g_autoptr(GString) variables = g_string_new(NULL);
    const char *layout = g_file_test(image, G_FILE_TEST_IS_DIR) ? image : NULL;
    Tree *tree = tree_new(top, error);

    if (layout && !is_layout(layout)) {
        return fail(error, "it is a directory, but no OCI layout; --root takes "
                    "an unpacked system");
    }
    if (!tree || (!layout && !tree_add_archive(tree, image, false, error))) {
        return false;
    }
    if (!layout && is_layout(top)) {
        if (rename(top, outer)) {
            return fail(error, "cannot rename %s: %s", top, g_strerror(errno));
        }
        layout = outer;
        tree = tree_new(top, error);
    }
    return tree && (!layout || layout_unpack(layout, tree, variables, error)) &&
           remove_tree(outer) && tree_finish(tree, owners, error) &&
           g_file_set_contents(environment, variables->str, variables->len,
                               error);
}

int main(int argc, char **argv)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *message = NULL;

    umask(022);
    signal(SIGXFSZ, SIG_IGN);
    if ((argc == 4 || argc == 5) && !strcmp(argv[1], "unpack")) {
        if (unpack(argv[2], argv[3], &error)) {
            return EXIT_SUCCESS;
        }
        g_prefix_error(&error, "cannot use the image %s: ", argv[4] ?: argv[2]);
    } else if (argc >= 3 && argc <= 5 && !strcmp(argv[1], "disk")) {
        if (disk_make(argv[2], argv[3], argv[3] ? argv[4] : NULL, &error)) {
            puts(argv[2]);
            return EXIT_SUCCESS;
        }
        g_prefix_error(&error, "cannot make the guest's disk: ");
    } else {
        fputs(USAGE, stderr);
        return EXIT_FAILURE;
    }
    message = printable(error ? error->message : "cannot clean up", -1, true);
    note("%s", message);
    return EXIT_FAILURE;
}
