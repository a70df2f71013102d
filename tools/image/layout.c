/*
 * Find the ppc64le image in an OCI layout or in what docker save writes
 *
 * Each blob is checked against its digest before it is used.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <json.h>

#include "base/descriptors.h"
#include "image.h"

#define OCI_INDEX "index.json"
#define DOCKER_INDEX "manifest.json"
#define MAX_NESTING 8
#define MAX_DOCUMENTS 1000
#define MAX_DOCUMENT_SIZE (16 << 20)
#define READ_SIZE (256 << 10)

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_object, json_object_put)

typedef struct Search {
    const char *directory;
    GString *others;        /* the architectures that were passed over */
    int documents;

    /* The image, once it is found.  Docker's manifest has paths for layers. */
    json_object *manifest, *config;
    char *name;
} Search;

static json_object *member(json_object *object, const char *name)
{
    return json_object_object_get(object, name);
}

static const char *text_of(json_object *object, const char *name)
{
    return json_object_get_string(member(object, name)) ?: "";
}

static size_t length_of(json_object *array)
{
    return json_object_is_type(array, json_type_array) ?
           json_object_array_length(array) : 0;
}

static char *find_file(const Search *s, const char *name, GError **error)
{
    g_autofree char *path = path_in(s->directory, name);

    if (!path || !g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
        fail(error, "it lacks %s", name);
        return NULL;
    }
    return g_steal_pointer(&path);
}

static bool sum_stored(GChecksum *sum, const char *path, GError **error)
{
    g_autofree guchar *data = g_malloc(READ_SIZE);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = -1;

    while (fd >= 0 && (length = read(fd, data, READ_SIZE)) > 0) {
        g_checksum_update(sum, data, length);
    }
    return !length ||
           fail(error, "cannot read %s: %s", path, g_strerror(errno));
}

/* A stream that cannot be decompressed to its end gets a wrong sum. */
static bool sum_decompressed(GChecksum *sum, const char *path, GError **error)
{
    g_autofree guchar *data = g_malloc(READ_SIZE);
    struct archive *archive = archive_open(path, false, error);
    struct archive_entry *entry;
    ssize_t length;

    if (archive && archive_read_next_header(archive, &entry) == ARCHIVE_OK) {
        while ((length = archive_read_data(archive, data, READ_SIZE)) > 0) {
            g_checksum_update(sum, data, length);
        }
    }
    archive_read_free(archive);
    return archive;
}

static bool check_form(const char *digest, GError **error)
{
    return g_regex_match_simple("\\Asha(256:[0-9a-f]{64}|512:[0-9a-f]{128})\\z",
                                digest, G_REGEX_RAW, 0) ||
           fail(error, "'%s' is no SHA-256 or SHA-512 digest", digest);
}

/* Returns the host's path of the file @name, if it has this digest. */
static char *find_checked(const Search *s, const char *name, const char *digest,
                          bool decompresses, GError **error)
{
    g_autofree char *path = check_form(digest, error) ?
                            find_file(s, name, error) : NULL;
    g_autoptr(GChecksum) sum = g_checksum_new(
        g_str_has_prefix(digest, "sha256") ? G_CHECKSUM_SHA256 :
                                             G_CHECKSUM_SHA512);

    if (!path ||
        !(decompresses ? sum_decompressed : sum_stored)(sum, path, error)) {
        return NULL;
    }
    if (strcmp(g_checksum_get_string(sum), strchr(digest, ':') + 1)) {
        fail(error, "wrong digest: %s should have %s, but has %.7s%s", name,
             digest, digest, g_checksum_get_string(sum));
        return NULL;
    }
    return g_steal_pointer(&path);
}

static char *find_blob(const Search *s, json_object *descriptor, GError **error)
{
    const char *digest = text_of(descriptor, "digest");
    g_autofree char *name = g_strconcat("blobs/", digest, NULL);

    return find_checked(s, g_strdelimit(name, ":", '/'), digest, false, error);
}

/* This frees @path, which is NULL after an error. */
static json_object *read_document(Search *s, char *path, GError **error)
{
    g_autoptr(GMappedFile) file = path ? g_mapped_file_new(path, false, error) :
                                         NULL;
    json_object *document = NULL;

    if (file && ++s->documents > MAX_DOCUMENTS) {
        fail(error, "it has over %d manifests", MAX_DOCUMENTS);
    } else if (file) {
        document = g_mapped_file_get_length(file) > MAX_DOCUMENT_SIZE ? NULL :
                   json_object_from_file(path);
        if (!document) {
            fail(error, "%s is not JSON of at most 16 MiB",
                 path + strlen(s->directory) + 1);
        }
    }
    g_free(path);
    return document;
}

/* @platform is a descriptor's, or a configuration. */
static bool is_wanted(Search *s, json_object *platform)
{
    const char *system = text_of(platform, "os");
    const char *architecture = text_of(platform, "architecture");
    g_autofree char *name = g_strconcat(system, "/", architecture, NULL);

    if (!strcmp(architecture, "ppc64le") &&
        (!*system || !strcmp(system, "linux"))) {
        return true;
    }
    if (strcmp(name, "unknown/unknown") && !strstr(s->others->str, name)) {
        g_string_append_printf(s->others, "%s%s", s->others->len ? ", " : "",
                               name);
    }
    return false;
}

/* Of one name's variants, the first counts. */
static bool consider(Search *s, json_object *manifest, json_object *config,
                     const char *name, GError **error)
{
    if (!is_wanted(s, config)) {
        return true;
    }

    /* When a name moves on, skopeo leaves its old image there without one. */
    if (s->manifest && !*s->name && *name) {
        g_clear_pointer(&s->manifest, json_object_put);
        json_object_put(s->config);
        g_free(s->name);
    }
    if (!s->manifest) {
        s->manifest = json_object_get(manifest);
        s->config = json_object_get(config);
        s->name = g_strdup(name);
    }
    return !*name || !strcmp(name, s->name) ||
           json_object_equal(config, s->config) ||
           fail(error, "it has both '%s' and '%s'; a reference such as "
                "oci:PATH:NAME or docker-archive:PATH:NAME picks one", s->name,
                name);
}

static bool search_index(Search *s, json_object *index, const char *name,
                         int depth, GError **error);

static bool search_descriptor(Search *s, json_object *descriptor,
                              const char *name, int depth, GError **error)
{
    json_object *platform = member(descriptor, "platform");
    g_autoptr(json_object) document = NULL, config = NULL;

    if (platform && !is_wanted(s, platform)) {
        return true;
    }
    document = read_document(s, find_blob(s, descriptor, error), error);
    if (document && member(document, "manifests")) {
        return search_index(s, document, name, depth + 1, error);
    }
    config = !document ? NULL :
             read_document(s, find_blob(s, member(document, "config"), error),
                           error);
    return config && consider(s, document, config, name, error);
}

static bool search_index(Search *s, json_object *index, const char *name,
                         int depth, GError **error)
{
    json_object *list = member(index, "manifests");
    bool ok = depth < MAX_NESTING || fail(error, "its indexes nest too deeply");

    for (size_t i = 0; ok && i < length_of(list); i++) {
        json_object *descriptor = json_object_array_get_idx(list, i);
        json_object *notes = member(descriptor, "annotations");
        const char *whole = text_of(notes, "io.containerd.image.name");
        const char *own = *whole ? whole :
                          text_of(notes, "org.opencontainers.image.ref.name");

        ok = search_descriptor(s, descriptor, name ?: own, depth, error);
    }
    return ok;
}

/* Docker names a configuration's file after its digest. */
static bool search_docker(Search *s, json_object *list, GError **error)
{
    for (size_t i = 0; i < length_of(list); i++) {
        json_object *manifest = json_object_array_get_idx(list, i);
        json_object *tags = member(manifest, "RepoTags");
        const char *file = text_of(manifest, "Config");
        g_autofree char *base = g_path_get_basename(file);
        const char *hex = strchr(base, ':') ? strchr(base, ':') + 1 : base;
        g_autofree char *digest = g_strdup_printf("sha256:%.*s",
                                                  (int)strcspn(hex, "."), hex);
        g_autoptr(json_object) config = read_document(
            s, find_checked(s, file, digest, false, error), error);
        const char *tag = !length_of(tags) ? NULL :
            json_object_get_string(json_object_array_get_idx(tags, 0));

        if (!config || !consider(s, manifest, config, tag ?: digest, error)) {
            return false;
        }
    }
    return true;
}

static bool is_oci(const char *directory)
{
    return has_file(directory, "oci-layout") && has_file(directory, OCI_INDEX);
}

bool is_layout(const char *directory)
{
    Search s = { directory };
    g_autoptr(json_object) list = is_oci(directory) ? NULL :
        read_document(&s, find_file(&s, DOCKER_INDEX, NULL), NULL);

    return is_oci(directory) ||
           (length_of(list) &&
            member(json_object_array_get_idx(list, 0), "Layers"));
}

static bool add_layers(const Search *s, bool are_blobs, Tree *tree,
                       GError **error)
{
    json_object *layers = member(s->manifest, are_blobs ? "layers" : "Layers");
    json_object *sums = member(member(s->config, "rootfs"), "diff_ids");

    if (!length_of(layers) || length_of(layers) != length_of(sums)) {
        return fail(error, "its manifest has %zu layers, and its configuration "
                    "%zu", length_of(layers), length_of(sums));
    }
    for (size_t i = 0; i < length_of(layers); i++) {
        json_object *layer = json_object_array_get_idx(layers, i);
        json_object *sum = json_object_array_get_idx(sums, i);
        g_autofree char *path =
            are_blobs ? find_blob(s, layer, error) :
            find_checked(s, json_object_get_string(layer) ?: "",
                         json_object_get_string(sum) ?: "", true, error);

        if (!path || !tree_add_archive(tree, path, true, error)) {
            g_prefix_error(error, "layer %zu: ", i + 1);
            return false;
        }
    }
    return true;
}

bool layout_unpack(const char *directory, Tree *tree, GString *variables,
                   GError **error)
{
    g_autoptr(GString) others = g_string_new(NULL);
    Search s = { directory, others };
    bool has_blobs = is_oci(directory);
    g_autoptr(json_object) index = read_document(
        &s, find_file(&s, has_blobs ? OCI_INDEX : DOCKER_INDEX, error), error);
    json_object *list;

    if (!index || !(has_blobs ? search_index(&s, index, NULL, 0, error) :
                                search_docker(&s, index, error))) {
        return false;
    }
    if (!s.manifest) {
        return others->len ?
               fail(error, "it is for %s, not for linux/ppc64le", others->str) :
               fail(error, "it has no manifest");
    }
    list = member(member(s.config, "config"), "Env");
    for (size_t i = 0; i < length_of(list); i++) {
        const char *item =
            json_object_get_string(json_object_array_get_idx(list, i)) ?: "";

        g_string_append_len(variables, item, strlen(item) + 1);
    }
    return add_layers(&s, has_blobs, tree, error);
}
