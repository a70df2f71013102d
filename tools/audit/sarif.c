/*
 * The audit's reports as SARIF 2.1.0, for code hosts to show on the source line
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

#define SCHEMA "https://json.schemastore.org/sarif-2.1.0.json"
#define HELP "Take the page size from sysconf(_SC_PAGESIZE), and link with " \
             "-z max-page-size=65536 -z common-page-size=65536."

const char *const finding_kinds[FINDING_KINDS][2] = {
    { "unaligned-address", "An address is aligned for 4K pages only." },
    { "unaligned-offset", "A file offset is aligned for 4K pages only." },
    { "unaligned-length", "A length is a multiple of 4K pages only." },
    { "rounded-length", "A length is rounded up to 64K, over other memory." },
    { "elf-segments", "An ELF file's segments are aligned for 4K pages only." },
    { "elf-relro", "An ELF file's RELRO segment ends at a 4K boundary." },
    { "partial-page", "A range of a file is freed in steps of 4K." },
    { "short-buffer", "A netlink buffer is large enough for 4K pages only." },
    { "stack-gap", "A mapping lies in the gap that the stack keeps clear." },
    { "huge-page-size", "A size assumes huge pages that are not 16M." },
    { "page-index", "An index into pagemap counts 4K pages." },
    { "pipe-size", "A pipe is to be smaller than a 64K page." },
    { "machine-only", "A real POWER machine may lack this feature." },
};

/* Add @value to an array, or with a @key to an object, and return it. */
static json_object *add(json_object *parent, const char *key,
                        json_object *value)
{
    if (key) {
        json_object_object_add(parent, key, value);
    } else {
        json_object_array_add(parent, value);
    }
    return value;
}

static json_object *add_object(json_object *parent, const char *key)
{
    return add(parent, key, json_object_new_object());
}

static json_object *add_array(json_object *parent, const char *key)
{
    return add(parent, key, json_object_new_array());
}

/* The top of the Git checkout, since code hosts want paths relative to that */
static char *checkout(void)
{
    g_autofree char *top = g_get_current_dir();

    for (; strcmp(top, "/"); path_go_up(&top)) {
        if (has_file(top, ".git")) {
            return g_steal_pointer(&top);
        }
    }
    return g_get_current_dir();
}

/*
 * Whether the file in member @key is the user's: in the checkout @top, or if
 * @top is NULL, anywhere on the host but in the system's directories
 */
static bool is_users(json_object *place, const char *key, const char *top)
{
    const char *path = text_of(place, key);

    return path && *path == '/' && g_file_test(path, G_FILE_TEST_IS_REGULAR) &&
           (top ? path_is_within(path, top) && !is_system_directory(top) :
            !g_regex_match_simple("^/(usr(?!/src/)|s?bin|lib|lib64)/", path,
                                  G_REGEX_RAW, 0));
}

static json_object *first_of_users(json_object *functions, const char *key,
                                   const char *top)
{
    for (size_t i = 0; i < length_of(functions); i++) {
        json_object *function = json_object_array_get_idx(functions, i);

        if (is_users(function, key, top) && !is_go_runtime(function)) {
            return function;
        }
    }
    return NULL;
}

/*
 * Return a new object for the place that a report is shown at: the user's
 * source, the user's binary, or else any file at all.  Generated code has no
 * file, and so counts as its program's.
 */
static json_object *place_for(json_object *report, json_object *functions,
                              const char *top, const char *command)
{
    json_object *source = first_of_users(functions, "source-path", top) ?:
                          first_of_users(functions, "source-path", NULL);
    json_object *first = json_object_array_get_idx(functions, 0), *place;
    json_object *found = is_users(report, "file", NULL) ? report :
                         first_of_users(functions, "file", NULL);

    if (source && found != report) {
        return json_object_get(source);
    }

    /* A source with only a relative name may still be in the checkout. */
    source = found == report ? NULL : finding_culprit(functions);
    if (source && !member(source, "source-path") &&
        is_users(source, "file", NULL)) {
        return json_object_get(source);
    }
    if (!found && !is_users(report, "program", NULL)) {
        found = member(report, "file") ? report : first;
    }
    place = json_object_new_object();
    set_text(place, "symbol", text_of(found, "symbol"));
    set_text(place, "file", text_of(found, "file") ?:
                            text_of(report, "program") ?: command);
    return place;
}

static char *uri_of(const char *prefix, const char *path, const char *suffix)
{
    g_autofree char *escaped = g_uri_escape_string(path, "/", false);

    return g_strconcat(prefix, escaped, suffix, NULL);
}

static void add_file(json_object *physical, const char *path, const char *top)
{
    json_object *artifact = add_object(physical, "artifactLocation");
    bool is_inside = top[1] && *path == '/' && path_is_within(path, top) &&
                     strcmp(path, top);
    g_autofree char *uri = is_inside ? uri_of("", path + strlen(top) + 1, "") :
                           uri_of(*path == '/' ? "file://" : "", path, "");

    set_text(artifact, "uri", uri);
    set_text(artifact, "uriBaseId", is_inside ? "SRCROOT" : NULL);
}

/* @place is a function, or a report that names an ELF file. */
static void set_location(json_object *location, json_object *place,
                         const char *top)
{
    const char *source = text_of(place, "source-path") ?:
                         text_of(place, "source");
    json_object *physical;

    if (source || text_of(place, "file")) {
        physical = add_object(location, "physicalLocation");
        add_file(physical, source ?: text_of(place, "file"), top);

        /* GitHub wants a line, even in a binary. */
        add(add_object(physical, "region"), "startLine",
            json_object_new_int64(MAX(number_of(place, "line"), 1)));
    }
    if (text_of(place, "symbol")) {
        set_text(add_object(add_array(location, "logicalLocations"), NULL),
                 "name", text_of(place, "name") ?: text_of(place, "symbol"));
    }
}

static void add_result(json_object *results, json_object *report,
                       const char *top, const char *command)
{
    json_object *result = add_object(results, NULL), *frames;
    json_object *functions = finding_functions(report);
    json_object *culprit = place_for(report, functions, top, command);
    g_autofree char *message = g_strconcat(text_of(report, "call"), ": ",
                                           text_of(report, "message"), NULL);

    set_text(result, "ruleId", text_of(report, "kind"));
    set_text(result, "level", has_level(report, "note") ? "note" : "error");
    set_text(add_object(result, "message"), "text", message);
    set_location(add_object(add_array(result, "locations"), NULL), culprit,
                 top);
    frames = add_array(add_object(add_array(result, "stacks"), NULL), "frames");
    for (size_t i = 0; i < length_of(functions); i++) {
        json_object *function = json_object_array_get_idx(functions, i);
        json_object *frame = add_object(frames, NULL);

        set_location(add_object(frame, "location"), function, top);
        set_text(frame, "module", text_of(function, "file"));
    }
    json_object_put(culprit);
    json_object_put(functions);
}

json_object *sarif_of(json_object *reports, const char *category,
                      const char *command)
{
    json_object *log = json_object_new_object(), *run, *driver, *list;
    g_autofree char *top = checkout();
    g_autofree char *top_uri = uri_of("file://", top, top[1] ? "/" : "");

    set_text(log, "$schema", SCHEMA);
    set_text(log, "version", "2.1.0");
    run = add_object(add_array(log, "runs"), NULL);
    if (category) {
        set_text(add_object(run, "automationDetails"), "id", category);
    }
    driver = add_object(add_object(run, "tool"), "driver");
    set_text(driver, "name", "subprot-run");
    set_text(driver, "version", VERSION);
    list = add_array(driver, "rules");
    for (size_t i = 0; i < FINDING_KINDS; i++) {
        const char *const *kind = finding_kinds[i];
        json_object *rule = add_object(list, NULL);

        set_text(rule, "id", kind[0]);
        set_text(add_object(rule, "shortDescription"), "text", kind[1]);
        set_text(add_object(rule, "fullDescription"), "text", kind[1]);
        set_text(add_object(rule, "help"), "text", HELP);
    }
    set_text(add_object(add_object(run, "originalUriBaseIds"), "SRCROOT"),
             "uri", top_uri);
    list = add_array(run, "results");
    for (size_t i = 0; i < length_of(reports); i++) {
        add_result(list, json_object_array_get_idx(reports, i), top, command);
    }
    return log;
}
