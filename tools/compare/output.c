/*
 * The difference between two kernels' outputs, apart from what varies anyway
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

/* All output after this many lines is treated as one last line. */
#define MAX_LINES (1 << 20)

/* Limits for the quadratic diff.  Larger texts get a cruder comparison. */
#define MAX_PAIRS (64 << 20)
#define MAX_BYTES_COMPARED (1ull << 32)

#define MAX_SHOWN 200
#define MAX_LINE_SHOWN 400

typedef struct Line {
    const char *text;
    size_t length;
    const struct Line *again;   /* the second run's, if as many words */
    bool is_unsteady;           /* the second run has no such line */
} Line;

/* A range of lines in each of two texts, where the texts differ */
typedef struct Hunk {
    size_t start[2], end[2];
} Hunk;

static GArray *split_lines(const GString *output)
{
    GArray *lines = g_array_new(false, false, sizeof(Line));
    const char *end = output->str + output->len;

    for (const char *at = output->str; at < end;) {
        const char *newline = lines->len < MAX_LINES ?
                              memchr(at, '\n', end - at) : NULL;
        Line line = { at, (newline ? newline + 1 : end) - at };

        g_array_append_val(lines, line);
        at += line.length;
    }
    return lines;
}

static Line *line_at(const GArray *lines, size_t index)
{
    return &g_array_index(lines, Line, index);
}

static uint64_t bytes_in(const GArray *lines, size_t first, size_t count)
{
    const Line *last = count ? line_at(lines, first + count - 1) : NULL;

    return last ? last->text + last->length - line_at(lines, first)->text : 0;
}

/* Whether the quadratic diff is affordable for @n lines of @a and @m of @b */
static bool can_try_all_pairs(const GArray *a, const GArray *b, size_t first,
                              size_t n, size_t m)
{
    return (n + 1) * (m + 1) <= MAX_PAIRS &&
           n * bytes_in(b, first, m) + m * bytes_in(a, first, n) <=
           MAX_BYTES_COMPARED;
}

static bool same_text(const Line *a, const Line *b)
{
    return a->length == b->length && !memcmp(a->text, b->text, a->length);
}

/* Remove the first word: letters and digits, spaces, or one other byte. */
static Line take_word(Line *rest)
{
    Line word = { rest->text, MIN(rest->length, 1) };

    while (word.length && word.length < rest->length &&
           (g_ascii_isalnum(word.text[0]) ?
            g_ascii_isalnum(word.text[word.length]) :
            word.text[0] == ' ' && word.text[word.length] == ' ')) {
        word.length++;
    }
    rest->text += word.length;
    rest->length -= word.length;
    return word;
}

static size_t count_words(Line line)
{
    size_t count = 0;

    while (take_word(&line).length) {
        count++;
    }
    return count;
}

/* Whether the lines are equal, ignoring words that vary from run to run */
static bool agree(const Line *a, const Line *b)
{
    Line rest[4] = { *a, *(a->again ?: a), *b, *(b->again ?: b) };

    if (same_text(a, b) || (!a->again && !b->again)) {
        return same_text(a, b);
    }
    while (rest[0].length || rest[2].length) {
        Line word[4];
        bool varies, are_spaces;

        for (int i = 0; i < 4; i++) {
            word[i] = take_word(&rest[i]);
        }
        if (!word[0].length || !word[2].length) {
            return false;
        }
        varies = !same_text(&word[0], &word[1]) ||
                 !same_text(&word[2], &word[3]);
        are_spaces = word[0].text[0] == ' ' && word[2].text[0] == ' ';
        if (!varies && !are_spaces && !same_text(&word[0], &word[2])) {
            return false;
        }
    }
    return true;
}

static void extend(GArray *hunks, size_t i, size_t j, size_t di, size_t dj)
{
    Hunk *last = hunks->len ? &g_array_index(hunks, Hunk, hunks->len - 1) :
                              NULL;

    if (last && last->end[0] == i && last->end[1] == j) {
        last->end[0] += di;
        last->end[1] += dj;
    } else if (di || dj) {
        g_array_append_vals(hunks, &(Hunk) { { i, j }, { i + di, j + dj } }, 1);
    }
}

/* Diff the lines from @first on by their longest common subsequence. */
static void diff_middle(const GArray *a, const GArray *b, size_t first,
                        size_t n, size_t m, GArray *hunks)
{
    g_autofree uint16_t *common = g_new0(uint16_t, (n + 1) * (m + 1));
    size_t i, j;

#define COMMON(i, j) common[(i) * (m + 1) + (j)]
    for (i = n; i--;) {
        for (j = m; j--;) {
            COMMON(i, j) = agree(line_at(a, first + i), line_at(b, first + j)) ?
                           COMMON(i + 1, j + 1) + 1 :
                           MAX(COMMON(i + 1, j), COMMON(i, j + 1));
        }
    }
    for (i = j = 0; i < n && j < m;) {
        if (agree(line_at(a, first + i), line_at(b, first + j))) {
            i++;
            j++;
        } else if (COMMON(i + 1, j) >= COMMON(i, j + 1)) {
            extend(hunks, first + i++, first + j, 1, 0);
        } else {
            extend(hunks, first + i, first + j++, 0, 1);
        }
    }
#undef COMMON
    extend(hunks, first + i, first + j, n - i, m - j);
}

static GArray *diff(const GArray *a, const GArray *b)
{
    GArray *hunks = g_array_new(false, false, sizeof(Hunk));
    size_t first = 0, n = a->len, m = b->len;

    for (; n && m && agree(line_at(a, first), line_at(b, first)); n--, m--) {
        first++;
    }
    while (n && m && agree(line_at(a, first + n - 1),
                           line_at(b, first + m - 1))) {
        n--;
        m--;
    }
    if (can_try_all_pairs(a, b, first, n, m)) {
        diff_middle(a, b, first, n, m, hunks);
    } else if (n == m) {
        for (size_t i = first; i < first + n; i++) {
            bool differs = !agree(line_at(a, i), line_at(b, i));

            extend(hunks, i, i, differs, differs);
        }
    } else {
        extend(hunks, first, first, n, m);
    }
    return hunks;
}

/*
 * Mark how @lines differ in a second run on the same kernel.  Returns whether
 * whole lines appear or move, as when threads interleave their output.
 */
static bool mark_variation(GArray *lines, const GArray *again)
{
    g_autoptr(GArray) hunks = diff(lines, again);
    bool is_unsteady = false;

    for (size_t i = 0; i < hunks->len; i++) {
        const Hunk *h = &g_array_index(hunks, Hunk, i);
        size_t count = h->end[0] - h->start[0];
        bool pairs_up = count == h->end[1] - h->start[1];

        is_unsteady |= !pairs_up;
        for (size_t j = 0; j < count; j++) {
            Line *line = line_at(lines, h->start[0] + j);
            const Line *other = pairs_up ? line_at(again, h->start[1] + j) :
                                           NULL;

            if (other && count_words(*line) == count_words(*other)) {
                line->again = other;
            } else {
                line->is_unsteady = is_unsteady = true;
            }
        }
    }
    return is_unsteady;
}

static bool occurs_in(const Line *line, const GArray *lines)
{
    for (size_t i = 0; i < lines->len; i++) {
        if (agree(line, line_at(lines, i))) {
            return true;
        }
    }
    return false;
}

static void show(GString *report, const char *sign, const Line *line,
                 size_t *shown)
{
    size_t length = line->length - (line->text[line->length - 1] == '\n');
    g_autofree char *text = printable(line->text, MIN(length, MAX_LINE_SHOWN),
                                      false);

    if (++*shown <= MAX_SHOWN) {
        g_string_append_printf(report, "\n    %s %s%s%s", sign, text,
                               length > MAX_LINE_SHOWN ? "..." : "",
                               length == line->length ? " (no newline)" : "");
    }
}

/* Append the hunk's lines; return whether any is a real difference. */
static bool show_hunk(GString *report, GArray *lines[SIDES], const Hunk *h,
                      bool lines_move, size_t *shown)
{
    size_t unsteady[SIDES] = { 0 };
    bool counts = false;

    for (int side = 0; side < SIDES; side++) {
        for (size_t i = h->start[side]; i < h->end[side]; i++) {
            unsteady[side] += line_at(lines[side], i)->is_unsteady;
        }
    }
    for (int side = 0; side < SIDES; side++) {
        for (size_t i = h->start[side]; i < h->end[side]; i++) {
            const Line *line = line_at(lines[side], i);

            /* The other side's version of the line may vary, or have moved. */
            bool varies = line->is_unsteady ||
                          unsteady[!side] > unsteady[side] ||
                          (lines_move && occurs_in(line, lines[!side]));

            counts |= !varies;
            show(report, varies ? "~" : side == SMALL ? "-" : "+", line, shown);
        }
    }
    return counts;
}

bool compare_outputs(GString *outputs[SIDES][2], GString *report)
{
    g_autoptr(GPtrArray) all = g_ptr_array_new_with_free_func(
        (GDestroyNotify)g_array_unref);
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(GArray) hunks = NULL;
    bool lines_move = false, differs = false;
    size_t shown = 0, varying = 0;
    GArray *lines[SIDES];

    for (int side = 0; side < SIDES; side++) {
        GArray *again = split_lines(outputs[side][1]);

        lines[side] = split_lines(outputs[side][0]);
        g_ptr_array_add(all, lines[side]);
        g_ptr_array_add(all, again);
        lines_move |= mark_variation(lines[side], again);
    }
    lines_move &= can_try_all_pairs(lines[SMALL], lines[LARGE], 0,
                                    lines[SMALL]->len, lines[LARGE]->len);
    hunks = diff(lines[SMALL], lines[LARGE]);
    for (size_t i = 0; i < hunks->len; i++) {
        const Hunk *h = &g_array_index(hunks, Hunk, i);

        if (shown < MAX_SHOWN) {
            g_string_append_printf(text, "\n    @@ line %zu", h->start[0] + 1);
        }
        differs |= show_hunk(text, lines, h, lines_move, &shown);
    }
    for (size_t i = 0; !hunks->len && i < lines[LARGE]->len; i++) {
        if (line_at(lines[LARGE], i)->again && varying++ < 5) {
            show(text, "~", line_at(lines[LARGE], i), &shown);
        }
    }
    if (shown > MAX_SHOWN) {
        g_string_append_printf(text, "\n    ... and %zu more lines",
                               shown - MAX_SHOWN);
    }
    if (text->len) {
        bool varies = strstr(text->str, "\n    ~");

        g_string_append_printf(report, "\n  output (%s%s%s):%s",
                               differs ? "- 4K, + 64K" : "",
                               differs && varies ? ", " : "",
                               varies ? "~ varies between two runs on one "
                                        "kernel" : "", text->str);
    }
    return differs;
}
