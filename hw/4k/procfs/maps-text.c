/*
 * /proc/self/maps and smaps, as a 4K kernel would write them
 *
 * The kernel's text gives the files and the figures, and LAYER_MAPPING the
 * bounds and the rights.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/proc.h"
#include "procfs.h"

#define NAME_COLUMN 73
#define MAX_FIELDS 32

#define PIECE_BITS (MAPPING_OF_VMA | MAPPING_KNOWN | MAPPING_OF_ALIAS)

/* A VMA in the kernel's text: its first line, and for smaps the fields below */
typedef struct Vma {
    ProcLine head;
    char **fields;
    unsigned field_count;
} Vma;

/* A 4K mapping, as it is to be printed */
typedef struct Line {
    Vma vma;
    uint32_t value;
    uint64_t figures[MAX_FIELDS];   /* smaps's sizes, in bytes */
} Line;

static GArray *parse(char **lines)
{
    GArray *vmas = g_array_new(false, false, sizeof(Vma));

    for (; *lines && **lines; lines++) {
        Vma *last = vmas->len ? &g_array_index(vmas, Vma, vmas->len - 1) : NULL;
        Vma vma = { .fields = lines + 1 };

        if (proc_parse_line(*lines, &vma.head) &&
            (!last || last->head.end <= vma.head.start)) {
            mapping_mend_path(vma.head.name);
            g_array_append_val(vmas, vma);
        } else if (last && last->field_count < MAX_FIELDS) {
            last->field_count++;
        }
    }
    return vmas;
}

static int compare_address(const void *address, const void *element)
{
    const ProcLine *vma = &((const Vma *)element)->head;

    return *(vaddr *)address < vma->start ? -1 : *(vaddr *)address >= vma->end;
}

static bool is_figure(const char *field)
{
    return g_str_has_suffix(field, " kB") && strchr(field, ':');
}

/* Check the device too: the first System V segment has inode 0. */
static bool has_file(const ProcLine *vma)
{
    return vma->inode || strcmp(vma->device, "00:00");
}

/*
 * The line for [@start, @end), whose bytes are in the VMA @backer.  It gets a
 * share of each size in smaps, in proportion to its length.
 */
static Line line_for(Call *call, const Vma *backer, vaddr start, vaddr end)
{
    uint32_t value = mapping_at(call, start);
    Line line = { *backer, value };
    ProcLine *vma = &line.vma.head;
    double backer_size = vma->end - vma->start;

    vma->offset += has_file(vma) ? mapping_backing(call, start) - vma->start :
                                   0;
    vma->start = start;
    vma->end = end;
    for (int i = 0; value && i < 3; i++) {
        vma->rights[i] = value >> i & 1 ? "rwx"[i] : '-';
    }
    if (value && has_file(vma) && mapping_is_private_anonymous(value)) {
        vma->offset = vma->inode = 0;
        vma->name += strlen(vma->name);
        strcpy(vma->device, "00:00");
    }
    for (unsigned i = 0; i < backer->field_count; i++) {
        const char *field = backer->fields[i];

        if (is_figure(field)) {
            double kb = g_ascii_strtoull(strchr(field, ':') + 1, NULL, 10);

            line.figures[i] = MIN(1, kb * KiB / backer_size) * (end - start) +
                              0.5;
        }
    }
    return line;
}

/* Merge @next into @line, if a 4K kernel would have one VMA for both. */
static bool join(Line *line, const Line *next)
{
    const ProcLine *a = &line->vma.head, *b = &next->vma.head;

    if (!a->end || a->end != b->start || strcmp(a->rights, b->rights) ||
        a->inode != b->inode || strcmp(a->name, b->name) ||
        (has_file(a) && a->offset + (a->end - a->start) != b->offset) ||
        (line->vma.fields != next->vma.fields &&
         (!line->value || !next->value)) ||
        (line->value && next->value &&
         (line->value ^ next->value) & MAPPING_OF_VMA) ||
        next->value & MAPPING_FIRST) {
        return false;
    }
    line->vma.head.end = b->end;
    line->value = line->value ?: next->value;
    for (int i = 0; i < MAX_FIELDS; i++) {
        line->figures[i] += next->figures[i];
    }
    return true;
}

static void print_flags(GString *out, const char *field, uint32_t value)
{
    static const struct {
        const char *name;
        uint32_t bit;
    } ours[] = {
        { "rd", LINUX_PROT_READ }, { "wr", LINUX_PROT_WRITE },
        { "ex", LINUX_PROT_EXEC }, { "dc", MAPPING_DONTFORK },
        { "wf", MAPPING_WIPEONFORK }, { "sl", MAPPING_SEALED },
    };
    g_auto(GStrv) words = g_strsplit(field, " ", 0);

    g_string_append(out, "VmFlags: ");
    for (int i = 0; i < ARRAY_SIZE(ours); i++) {
        if (value & ours[i].bit) {
            g_string_append_printf(out, "%s ", ours[i].name);
        }
    }
    for (char **word = words + 1; *word && **word; word++) {
        bool keep = value & MAPPING_WIRED ||
                    (strcmp(*word, "lo") && strcmp(*word, "lf"));

        for (int i = 0; i < ARRAY_SIZE(ours); i++) {
            keep &= !!strcmp(*word, ours[i].name);
        }
        if (keep) {
            g_string_append_printf(out, "%s ", *word);
        }
    }
    g_string_append_c(out, '\n');
}

static void print_field(GString *out, const Line *line, unsigned i)
{
    const char *field = line->vma.fields[i];
    uint64_t bytes = subpage_ceil(line->figures[i]);
    g_autofree char *label = g_strndup(field, strcspn(field, ":") + 1);

    if (line->value && !strcmp(label, "VmFlags:")) {
        print_flags(out, field, line->value);
        return;
    }
    if (!is_figure(field) ||
        (strstr(label, "PageSize:") && !g_str_has_suffix(field, " 64 kB"))) {
        g_string_append_printf(out, "%s\n", field);
        return;
    }
    if (strstr(label, "PageSize:")) {
        bytes = SUBPAGE;
    } else if (line->value && !(line->value & MAPPING_WIRED) &&
               !strcmp(label, "Locked:")) {
        bytes = 0;
    }
    g_string_append_printf(out, "%-16s%8" PRIu64 " kB\n", label, bytes / KiB);
}

static bool print_line(Call *call, const Line *line)
{
    g_autoptr(GString) out = g_string_new(NULL);
    const ProcLine *vma = &line->vma.head;

    if (!vma->end) {
        return true;
    }
    g_string_printf(out,
                    "%08" PRIx64 "-%08" PRIx64 " %s %08" PRIx64 " %s %" PRIu64
                    " ",
                    vma->start, vma->end, vma->rights, vma->offset, vma->device,
                    vma->inode);
    g_string_append_printf(out, "%*s%s\n", !*vma->name ? 0 :
                           MAX(NAME_COLUMN - (int)out->len, 1), "", vma->name);
    for (unsigned i = 0; i < line->vma.field_count; i++) {
        print_field(out, line, i);
    }
    return call_add_text(call, out->str, out->len);
}

bool view_write_maps(Call *call, const GString *kernels)
{
    g_auto(GStrv) lines = proc_split_lines(kernels);
    g_autoptr(GArray) vmas = parse(lines);
    Line line = { 0 }, next;

    for (size_t i = 0; i < vmas->len; i++) {
        const ProcLine *vma = &g_array_index(vmas, Vma, i).head;
        const Vma *backer;

        for (vaddr at = vma->start, to; at < vma->end; at = to) {
            uint32_t value = mapping_at(call, at);
            vaddr backing = mapping_backing(call, at);

            to = mapping_run(call, at, vma->end, PIECE_BITS | MAPPING_HIDDEN);
            to = mapping_find(call, at + SUBPAGE, to, MAPPING_FIRST);
            backer = bsearch(&backing, vmas->data, vmas->len, sizeof(Vma),
                             compare_address);
            if (!backer || value & MAPPING_HIDDEN ||
                (value && !(value & MAPPING_MAPPED))) {
                continue;
            }
            to = alias_run(call->space, at,
                           MIN(to, at + (backer->head.end - backing)));
            next = line_for(call, backer, at, to);
            if (!join(&line, &next)) {
                if (!print_line(call, &line)) {
                    return false;
                }
                line = next;
            }
        }
    }
    return vmas->len && print_line(call, &line);
}
