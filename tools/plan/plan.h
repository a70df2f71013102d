/*
 * Decide which of the host's files a guest gets
 *
 * The user's options and each job's command add Wishes to a Root.  When a guest
 * starts, the wishes that its kernel can serve become the shares of a View.
 * Each job also has a Bundle of files, which are copied if no share has them.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PLAN_H
#define SUBPROT_PLAN_H

#include "base/base.h"
#include "files/server.h"

/* A host directory to mount in the guest, if the guest's kernel can */
typedef struct Wish {
    Share share;
    char *alias;            /* the path that the user gave, if through a link */
    /* From --share or --share-rw; without FUSE it gets a 9p device. */
    bool is_explicit;
} Wish;

/* The guest's files and its user, which all jobs in one guest have in common */
typedef struct Root {
    /* From the command line; root_prepare() completes them. */
    char *path;             /* of the root directory; NULL for the initramfs */
    ShareMode mode;         /* of that directory */
    char *sysroot;          /* where the shared libraries are */
    GPtrArray *packages, *sources, *scratch;
    char *user_name;        /* NULL if none was given */
    char *image;            /* a path, or a reference for skopeo */
    gboolean write_through, project;
    bool is_all_private;    /* no write may reach the host, even with -p */

    /* A daemon's guest runs many jobs.  It gets no copies of their files. */
    bool is_shared;
    enum { DISK_NONE, DISK_OWN_SYSTEM, DISK_OTHER_SYSTEM } disk;

    GHashTable *owners;     /* as in Share, for --with and --image */
    char **variables;       /* the image's environment, or NULL */
    User user;
    Basics basics;
    GPtrArray *wishes;
    GHashTable *real_paths; /* realpath() of each share, when first used */

    /* The jobs' LD_LIBRARY_PATH and locale names; set by environment_make() */
    const char *library_path;
    GPtrArray *locales;
} Root;

/* roots.c */

/* In the directory above a root of the cache; see tools/image/. */
#define ROOT_OWNERS "owners"
#define ROOT_VARIABLES "environment"

/* Build the tree for the packages or the image, if there are any; check it. */
bool root_find_tree(Root *root, GError **error);

/* Whether the guest's system is not the runner's own, of busybox */
static inline bool root_has_system(const Root *root)
{
    return root->path || root->disk == DISK_OTHER_SYSTEM;
}

/* environment.c */

void root_init(Root *root);

/* Build or check the root, and choose the sysroot and the user. */
bool root_prepare(Root *root, bool may_download_basics, GError **error);

/* Choose the user again, given the text of the guest's own /etc/passwd. */
bool root_choose_user(Root *root, const GString *passwd, GError **error);

#define UNSET_PREFIX "\n"

typedef struct Variables {
    gboolean is_cleared;
    bool is_verbatim;       /* keep even the variables that describe the host */

    /* NAME=VALUE; NAME to pass it on; or UNSET_PREFIX and a NAME */
    GPtrArray *assignments;
} Variables;

/*
 * The jobs' environment: the runner's own, less variables that describe the
 * host, with the guest's PATH and HOME; then the image's, and the assignments.
 */
char **environment_make(Root *root, const Variables *variables, GError **error);

/* kernel.c */

#define KERNEL_NAMES "6.12, 6.12-4k, 6.1 or unstable"

typedef struct Kernel {
    char *vmlinux;
    char *modules;          /* the host's lib/modules/VERSION, or NULL */
    char *guest_modules;    /* where the guest has that */
    bool is_debians;
} Kernel;

/* Find and check a --kernel argument.  Its modules may add wishes to @root. */
bool kernel_find(Kernel *kernel, const char *name, Root *root, GError **error);
bool kernel_is_debians(const char *name);

/* plan.c */

/*
 * Add a Wish for @path, if it exists.  Unless @is_explicit, do nothing for a
 * system directory, or if there are too many wishes already.
 */
void plan_share(Root *root, const char *path, ShareMode mode, bool is_explicit);

/* Share a user's directory.  The guest's writes reach the host only with -w. */
void plan_directory(Root *root, const char *path);

/* Whether the user wants the guest's writes to @path to reach the host */
bool plan_keeps(const Root *root, const char *path);

/* Whether the guest must have its own @path, rather than the host's */
bool is_guests_own(const char *path);
bool is_system_directory(const char *path);
bool is_scratch_directory(const char *path);

/* project.c */

/*
 * Share the build tree that holds @path, with writes reaching the host, and
 * share its source tree.  False if there is no build tree.
 */
bool plan_project(Root *root, const char *path);

/*
 * Share the directory of the program @path.  With --project, also share the
 * build tree that holds it or @directory; if there is none, let writes to the
 * program's directory reach the host.
 */
void plan_program(Root *root, const char *directory, const char *path);

/* view.c: what one guest sees of the host */

typedef struct View {
    const Root *root;
    GPtrArray *shares;      /* of Share, parents first */
    /* The targets of the symbolic links that the runner adds, by guest path */
    GHashTable *aliases;
    GHashTable *copies;     /* by guest path: each copy's host path, or NULL */
    bool has_fuse;
} View;

void share_free(gpointer share);
View *view_new(const Root *root, const Kernel *kernel, bool has_fuse,
               bool has_network);
void view_free(View *view);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(View, view_free)

/* Resolve @path as the guest would, following the links that it sees. */
char *view_resolve(const View *view, const char *path);

/* The share that holds the resolved @path, or NULL; and its number, or -1 */
const Share *view_share(const View *view, const char *path);
int view_find(const View *view, const char *path);
bool view_writes_through(const View *view);

/* The host's path for the resolved @path; NULL if no share has a file there */
char *view_host_path(const View *view, const char *path);

/* The host's path for what a chroot to @tree has at @path, or NULL */
char *root_file(const Root *root, const char *tree, const char *path);

/* bundle.c, program.c and libraries.c: the files that a command needs */

typedef struct BundleItem {
    enum { ITEM_DIRECTORY, ITEM_FILE, ITEM_TREE, ITEM_LINK } kind;
    char *guest_path, *host_path;
    char *place;            /* path_place(host_path) when the item was added */
} BundleItem;

/* A path that an argument names, and that the program may therefore write */
typedef struct Output {
    char *path;
    char *place;            /* path_place(path) when the output was added */
    const char *refusal;    /* why a write to it cannot be kept; or NULL */
} Output;

typedef struct Bundle {
    GPtrArray *items, *outputs;
    bool needs_busybox;
} Bundle;

Bundle *bundle_new(void);
void bundle_free(Bundle *bundle);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Bundle, bundle_free)

void bundle_add(Bundle *bundle, int kind, const char *guest_path,
                const char *host_path);

/*
 * Add the program, its libraries and the files that its arguments name.  The
 * directories among them, and the working directory @directory, become wishes
 * of @root.  *@program gets the path or name for the guest to execute.
 */
bool bundle_add_command(Bundle *bundle, Root *root, const char *directory,
                        char **command, char **program, GError **error);
void bundle_add_argument(Bundle *bundle, Root *root, const char *directory,
                         const char *argument);

/*
 * Add the loader and libraries that the ELF file at @path needs.  The caller
 * must add @path itself afterwards.
 */
bool bundle_add_libraries(Bundle *bundle, const Root *root, const char *path,
                          GError **error);

/* Add gdbserver and strace, as RUN_GDB and RUN_STRACE in @flags ask. */
bool bundle_add_tools(Bundle *bundle, const Root *root, unsigned flags,
                      GError **error);

/* For live.c: add a program that is surely the host's, or fail. */
bool bundle_add_program(Bundle *bundle, const Root *root, const char *path,
                        GError **error);

/* Whether @name means a file of the guest's system, even if the host has one */
bool is_guests_name(const Root *root, const char *directory, const char *name);

/* live.c: the same for a shared guest, to which all must come as shares */

/* In a named guest, arguments name the guest's files. */
bool live_add_command(Bundle *bundle, Root *root, const char *directory,
                      const char *name, char **program, GError **error);

/* For --binfmt, where @name and the arguments name the host's files */
void live_add_program(Bundle *bundle, Root *root, const char *directory,
                      const char *name, char **program);
void live_add_arguments(Root *root, const char *directory, char **arguments);
void live_add_temporary_files(Root *root, char **arguments, char **environment);

#endif
