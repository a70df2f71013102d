/*
 * subprot-image: unpack an image into a tree, and make a disk of a tree
 *
 * A tree on the host belongs to the user, and has harmless modes.  The file
 * "owners" beside it has the real ones: a record "UID GID MODE PATH" and a NUL
 * for each file that is not root's with the host's mode.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_IMAGE_H
#define SUBPROT_IMAGE_H

#include <archive.h>

#include "base/base.h"

/* tree.c */

typedef struct Tree Tree;

/* Create the directory @top, which nothing else may change meanwhile. */
Tree *tree_new(const char *top, GError **error);

/* Add a tar file's entries.  Only in a layer do whiteouts remove files. */
bool tree_add_archive(Tree *tree, const char *path, bool is_layer,
                      GError **error);

/* Give the directories their dates, and write the file of owners. */
bool tree_finish(Tree *tree, const char *owners, GError **error);

/* The host's path for what a chroot to @top has at @path; NULL for a loop */
char *path_in(const char *top, const char *path);

/* Open a file that may be compressed: as a tar file, or else as bytes. */
struct archive *archive_open(const char *path, bool is_tar, GError **error);

/* layout.c */

/* Whether this is an OCI layout, or what docker save writes */
bool is_layout(const char *directory);

/* Add the layers of its ppc64le image, and append its NAME=VALUE strings. */
bool layout_unpack(const char *directory, Tree *tree, GString *variables,
                   GError **error);

/* disk.c.  With no @top the disk is empty; @owners is optional too. */
bool disk_make(const char *path, const char *top, const char *owners,
               GError **error);

#endif
