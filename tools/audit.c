/*
 * Turn the machine's audit reports into source lines
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elfutils/libdwfl.h>
#include <inttypes.h>
#include <json.h>
#include <unistd.h>

#include "run.h"

#define INSTRUCTION_SIZE 4

static json_object *findings;
static FILE *json_file;

static const char *text_of(json_object *object, const char *key)
{
    return json_object_get_string(json_object_object_get(object, key));
}

static uint64_t number_of(json_object *object, const char *key)
{
    return json_object_get_int64(json_object_object_get(object, key));
}

static void set_text(json_object *object, const char *key, const char *text)
{
    g_autofree char *valid = text ? g_utf8_make_valid(text, -1) : NULL;

    if (valid) {
        json_object_object_add(object, key, json_object_new_string(valid));
    }
}

static bool offset_to_address(Dwfl_Module *module, uint64_t *place)
{
    Dwarf_Addr bias;
    Elf *elf = dwfl_module_getelf(module, &bias);
    GElf_Phdr segment;

    for (int i = 0; elf && gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_LOAD &&
            *place - segment.p_offset < segment.p_filesz) {
            *place += segment.p_vaddr - segment.p_offset + bias;
            return true;
        }
    }
    return false;
}

/* Debugging information is taken from the file alone, never from a server. */
static int no_debuginfo(Dwfl_Module *module, void **data, const char *name,
                        Dwarf_Addr base, const char *file, const char *link,
                        GElf_Word crc, char **path)
{
    return -1;
}

static void symbolize(json_object *frame, Guest *guest, bool is_return)
{
    static const Dwfl_Callbacks callbacks = { .find_debuginfo = no_debuginfo };
    const char *file = text_of(frame, "file");
    g_autofree char *path = file ? guest_host_path(guest, file) : NULL;
    uint64_t address = number_of(frame, "offset") -
                       is_return * INSTRUCTION_SIZE;
    Dwfl *dwfl = path ? dwfl_begin(&callbacks) : NULL;
    Dwfl_Module *module = dwfl ?
                              dwfl_report_elf(dwfl, path, path, -1, 0, true) :
                              NULL;
    Dwfl_Line *line;
    int number;

    if (module && !dwfl_report_end(dwfl, NULL, NULL) &&
        offset_to_address(module, &address)) {
        set_text(frame, "symbol", dwfl_module_addrname(module, address));
        line = dwfl_module_getsrc(module, address);
        if (line) {
            set_text(frame, "source",
                     dwfl_lineinfo(line, NULL, &number, NULL, NULL, NULL));
            json_object_object_add(frame, "line", json_object_new_int(number));
        }
    }
    dwfl_end(dwfl);
}

static void describe_frame(GString *text, json_object *frame)
{
    g_string_append_printf(text, "    in %s", text_of(frame, "symbol") ?: "??");
    if (text_of(frame, "source")) {
        g_string_append_printf(text, " at %s:%" PRIu64 "\n",
                               text_of(frame, "source"),
                               number_of(frame, "line"));
    } else if (text_of(frame, "file")) {
        g_string_append_printf(text, " (%s+0x%" PRIx64 ")\n",
                               text_of(frame, "file"),
                               number_of(frame, "offset"));
    } else {
        g_string_append_printf(text, " (0x%" PRIx64 ")\n",
                               number_of(frame, "pc"));
    }
}

static char *describe(json_object *finding, Guest *guest)
{
    json_object *args = json_object_object_get(finding, "args");
    json_object *frames = json_object_object_get(finding, "frames");
    int64_t result = number_of(finding, "result");
    g_autoptr(GString) text = g_string_new("subprot-run: audit: ");
    bool in_main = false;

    g_string_append_printf(text, "%s: %s(", text_of(finding, "program") ?: "??",
                           text_of(finding, "call"));
    for (size_t i = 0; i < json_object_array_length(args); i++) {
        g_string_append_printf(text, "%s0x%" PRIx64, i ? ", " : "",
            json_object_get_int64(json_object_array_get_idx(args, i)));
    }
    g_string_append_printf(text, ") %s%s\n    %s\n",
                           result < 0 ? "failed with " : "succeeded",
                           result < 0 ? strerrorname_np(-result) ?: "?" : "",
                           text_of(finding, "message"));
    for (size_t i = 0; i < json_object_array_length(frames); i++) {
        json_object *frame = json_object_array_get_idx(frames, i);

        symbolize(frame, guest, i > 0);
        if (!in_main) {
            describe_frame(text, frame);
        }
        in_main |= !g_strcmp0(text_of(frame, "symbol"), "main");
    }
    return printable(text->str, -1, true);
}

void audit_begin(void)
{
    findings = json_object_new_array();
    json_file = open_output(options.audit_json);
}

unsigned audit_collect(Guest *guest, GString *capture)
{
    g_autofree char *path = descriptor_path(guest->audit), *all = NULL;
    unsigned count = 0;
    char *line, *end;

    if (!g_file_get_contents(path, &all, NULL, NULL)) {
        fatal("cannot read the audit's reports");
    }
    for (; (end = strchr(line = all + guest->audit_read, '\n')); count++) {
        json_object *finding = json_tokener_parse(line);
        g_autofree char *text = describe(finding, guest);

        guest->audit_read = end + 1 - all;
        json_object_array_add(findings, finding);
        if (capture) {
            g_string_append(capture, text);
        } else {
            fputs(text, stderr);
        }
    }
    return count;
}

void audit_end(void)
{
    if (json_file) {
        fprintf(json_file, "%s\n", json_object_to_json_string_ext(
            findings, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                      JSON_C_TO_STRING_NOSLASHESCAPE));
    }
    close_output(json_file, options.audit_json);
}
