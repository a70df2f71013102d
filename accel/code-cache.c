/*
 * The code cache: translated blocks that outlive QEMU
 *
 * A block's host code refers to the rest of QEMU only by 32-bit relative jumps
 * and calls, which the backend lists.  A kept block has their targets instead,
 * so it is the same wherever it was generated.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include <link.h>
#include "qapi/error.h"
#include "qemu/cacheinfo.h"
#include "qemu/error-report.h"
#include "qemu/log.h"
#include "exec/tb-recent.h"
#include "exec/cpu-all.h"
#include "exec/translation-block.h"
#include "system/runstate.h"
#include "tcg/tcg.h"
#include "code-cache.h"
#include "code-file.h"
#include "dead-blocks.h"

#if defined(HOST_X86_64) && !defined(CONFIG_TCG_INTERPRETER) && \
    !defined(CONFIG_PLUGIN)
#include "host/cpuinfo.h"

/* A block's length is not known until it is found, so its key has this much. */
#define KEY_BYTES 32
#define MAX_ANSWERS 16

/* Blocks jump to the epilogue's first or second instruction. */
#define EPILOGUE_ENTRIES 8

/* More than the guard pages and reserves that TCG's capacity leaves out */
#define BUFFER_SLACK (64 * MiB)

#define TRANSLATOR_LOGS (CPU_LOG_TB_IN_ASM | CPU_LOG_TB_OUT_ASM | \
                         CPU_LOG_TB_OP | CPU_LOG_TB_OP_OPT | CPU_LOG_TB_OP_IND)

/* What selects a block, besides its bytes and the answers */
typedef struct Identity {
    uint64_t setting;       /* a hash of the build, the host and the target */
    uint64_t pc;            /* with CF_PCREL, only its offset in the page */
    uint64_t cs_base;
    uint32_t flags, cflags;
} Identity;

typedef struct Answer {
    int64_t distance;       /* of the address from the block's start */
    int32_t kind, answer;
} Answer;

/*
 * A kept block.  Its answers follow, then its guest code, the offsets of its
 * relative jumps, its host code, and the data for unwinding.
 */
typedef struct Block {
    Identity identity;
    uint32_t unwind_size;
    uint16_t guest_size, code_size, icount, answers, jumps;
    uint16_t jmp_reset_offset[TB_JUMPS], jmp_insn_offset[TB_JUMPS];
    uint8_t jmp_skip[TB_JUMPS], padding[4];
} Block;

enum { HEAD, ANSWERS, GUEST_CODE, JUMPS, HOST_CODE, PARTS };

/* is_wanted() reads only the first parts. */
#define MATCHED_PARTS JUMPS

/* The block that a vCPU is looking for, or translating */
typedef struct Search {
    CPUState *cpu;
    vaddr pc;
    Identity identity;
    uint64_t key;
    const uint8_t *guest_code;      /* NULL if the block is not to be kept */
    size_t rest_of_page;
    const Block *found;

    bool is_recording;
    unsigned answer_count;
    Answer answers[MAX_ANSWERS];
    uint8_t copy[TARGET_PAGE_SIZE];
} Search;

static CodeQuestion *ask_again;
static uint64_t setting;
static bool checking;
static __thread Search search;

static void find_parts(const Block *block, struct iovec parts[PARTS])
{
    const size_t sizes[PARTS] = {
        sizeof(*block), block->answers * sizeof(Answer), block->guest_size,
        block->jumps * sizeof(uint16_t), block->code_size + block->unwind_size,
    };
    char *at = (char *)block;

    for (int i = 0; i < PARTS; at += sizes[i++]) {
        parts[i] = (struct iovec) { at, sizes[i] };
    }
}

/*
 * In a kept block, a jump's field has the target's offset in QEMU's program, or
 * the complement of its offset from TCG's epilogue.  This turns those into
 * displacements.
 */
static void link_jumps(const TranslationBlock *tb, const struct iovec *jumps)
{
    char *code = tcg_splitwx_to_rw(tb->tc.ptr);
    const uint16_t *offsets = jumps->iov_base;

    for (size_t i = 0; i < jumps->iov_len / sizeof(*offsets); i++) {
        int32_t kept = ldl_he_p(code + offsets[i]);
        const void *target = kept < 0 ? tcg_code_gen_epilogue + ~kept :
                                        __executable_start + kept;

        stl_he_p(code + offsets[i],
                 target - (tb->tc.ptr + offsets[i] + sizeof(kept)));
    }
}

/* The reverse, in @copy of the code.  False if a jump leads anywhere else. */
static bool unlink_jumps(const TranslationBlock *tb, const struct iovec *jumps,
                         char *copy)
{
    const uint16_t *offsets = jumps->iov_base;

    for (size_t i = 0; i < jumps->iov_len / sizeof(*offsets); i++) {
        int32_t distance = ldl_he_p(copy + offsets[i]);
        const char *target = tb->tc.ptr + offsets[i] + sizeof(distance) +
                             distance;
        size_t in_epilogue = target - (const char *)tcg_code_gen_epilogue;

        if (target >= __executable_start && target < __etext) {
            stl_he_p(copy + offsets[i], target - __executable_start);
        } else if (in_epilogue < EPILOGUE_ENTRIES) {
            stl_he_p(copy + offsets[i], ~in_epilogue);
        } else {
            return false;
        }
    }
    return true;
}

static bool is_wanted(const void *record, void *opaque)
{
    const Block *block = record;
    struct iovec parts[PARTS];
    Search *s = opaque;
    const Answer *answers;

    find_parts(block, parts);
    if (memcmp(&block->identity, &s->identity, sizeof(s->identity)) ||
        block->guest_size > s->rest_of_page ||
        memcmp(parts[GUEST_CODE].iov_base, s->guest_code, block->guest_size)) {
        return false;
    }
    answers = parts[ANSWERS].iov_base;
    for (int i = 0; i < block->answers; i++) {
        if (ask_again(s->cpu, answers[i].kind, s->pc,
                      s->pc + answers[i].distance) != answers[i].answer) {
            return false;
        }
    }
    s->found = block;
    tb_recent_source(0, parts[GUEST_CODE].iov_base, block->guest_size);
    return true;
}

/* Returns the bytes used in TCG's buffer, or 0 if there is no room. */
static size_t revive(const Search *s, TranslationBlock *tb)
{
    const Block *block = s->found;
    char *code = tcg_splitwx_to_rw(tb->tc.ptr);
    struct iovec parts[PARTS];

    find_parts(block, parts);
    if (code + parts[HOST_CODE].iov_len > (char *)tcg_ctx->code_gen_highwater) {
        return 0;
    }
    memcpy(code, parts[HOST_CODE].iov_base, parts[HOST_CODE].iov_len);
    link_jumps(tb, &parts[JUMPS]);
    tb->size = block->guest_size;
    tb->icount = block->icount;
    memcpy(tb->jmp_skip, block->jmp_skip, sizeof(tb->jmp_skip));
    tb->tc.size = block->code_size;
    memcpy(tb->jmp_reset_offset, block->jmp_reset_offset,
           sizeof(tb->jmp_reset_offset));
    memcpy(tb->jmp_insn_offset, block->jmp_insn_offset,
           sizeof(tb->jmp_insn_offset));
    dead_blocks_watch(tb, s->key, parts, MATCHED_PARTS);
    return parts[HOST_CODE].iov_len;
}

/*
 * Have the translator read a private copy of the guest's code.  Otherwise
 * another vCPU could change the bytes meanwhile, and a later guest would run
 * host code that does not belong to the bytes that were kept with it.
 */
static void copy_guest_code(Search *s)
{
    s->guest_code = memcpy(s->copy, s->guest_code, s->rest_of_page);
}

static void make_key(Search *s)
{
    s->key = code_file_hash(code_file_hash(0, &s->identity,
                                           sizeof(s->identity)),
                            s->guest_code, MIN(s->rest_of_page, KEY_BYTES));
}

static TranslationBlock *reuse_block(CPUState *cpu, const TranslationBlock *tb,
                                     vaddr pc, const void *host_pc)
{
    vaddr in_page = pc & ~TARGET_PAGE_MASK;
    Search *s = &search;

    s->is_recording = false;
    s->guest_code = NULL;
    if (tb->page_addr[0] == -1 || qemu_loglevel_mask(TRANSLATOR_LOGS)) {
        return NULL;
    }
    s->cpu = cpu;
    s->pc = pc;
    s->identity = (Identity) { setting, tb->cflags & CF_PCREL ? in_page : pc,
                               tb->cs_base, tb->flags, tb->cflags };
    s->guest_code = host_pc;
    s->rest_of_page = TARGET_PAGE_SIZE - in_page;
    s->found = NULL;
    if (checking) {
        copy_guest_code(s);
    }
    make_key(s);
    return checking ? NULL : dead_blocks_take(s->key, is_wanted, s);
}

static size_t load_block(TranslationBlock *tb, void **host_pc)
{
    Search *s = &search;
    size_t size;

    if (!s->guest_code) {
        return 0;
    }
    if (code_file_find(s->key, is_wanted, s) && !checking) {
        size = revive(s, tb);
        if (size) {
            return size;
        }
    }
    if (!checking) {
        copy_guest_code(s);
    }
    *host_pc = s->copy;
    s->is_recording = true;
    s->answer_count = 0;
    return 0;
}

bool code_cache_answer(int kind, vaddr address, bool answer)
{
    Search *s = &search;

    s->is_recording &= s->answer_count < MAX_ANSWERS;
    if (s->is_recording) {
        s->answers[s->answer_count++] = (Answer) { address - s->pc, kind,
                                                   answer };
    }
    return answer;
}

static void check_block(const Search *s, const struct iovec *fresh)
{
    struct iovec kept[PARTS];

    find_parts(s->found, kept);
    for (int i = 0; i < PARTS; i++) {
        if (kept[i].iov_len != fresh[i].iov_len ||
            memcmp(kept[i].iov_base, fresh[i].iov_base, kept[i].iov_len)) {
            error_report("subprot: the kept block for 0x%" VADDR_PRIx
                         " differs from a new translation, in part %d",
                         s->pc, i);
            abort();
        }
    }
}

static void store_block(TranslationBlock *tb, size_t size)
{
    g_autofree void *code = NULL;
    Search *s = &search;
    struct iovec parts[PARTS];
    Block block;

    if (!s->is_recording || tcg_ctx->nb_far_jumps < 0 || size > UINT16_MAX ||
        tb->size > s->rest_of_page) {
        return;
    }
    block = (Block) { s->identity, size - tb->tc.size, tb->size, tb->tc.size,
                      tb->icount, s->answer_count, tcg_ctx->nb_far_jumps };
    for (int i = 0; i < TB_JUMPS; i++) {
        block.jmp_reset_offset[i] = tb->jmp_reset_offset[i];
        block.jmp_skip[i] = tb->jmp_skip[i];
        block.jmp_insn_offset[i] = tb->jmp_insn_offset[i];
    }
    find_parts(&block, parts);
    parts[ANSWERS].iov_base = s->answers;
    parts[JUMPS].iov_base = tcg_ctx->far_jumps;
    parts[GUEST_CODE].iov_base = s->copy;
    parts[HOST_CODE].iov_base = code = g_memdup2(tb->tc.ptr, size);

    if (!unlink_jumps(tb, &parts[JUMPS], code)) {
        return;
    }
    dead_blocks_watch(tb, s->key, parts, MATCHED_PARTS);
    if (!s->found) {
        code_file_add(s->key, parts, PARTS);
    } else if (checking) {
        check_block(s, parts);
    }
}

/* Hash the notes of the program itself, which have the linker's build ID. */
static int hash_build_id(struct dl_phdr_info *info, size_t size, void *has_id)
{
    for (int i = 0; i < info->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &info->dlpi_phdr[i];
        const char *at = (char *)(info->dlpi_addr + segment->p_vaddr);
        const char *end = at + segment->p_memsz;

        while (segment->p_type == PT_NOTE && at < end) {
            const ElfW(Nhdr) *note = (const void *)at;
            size_t length = ROUND_UP(sizeof(*note) + note->n_namesz,
                                     segment->p_align) +
                            ROUND_UP(note->n_descsz, segment->p_align);

            *(bool *)has_id |= note->n_type == NT_GNU_BUILD_ID;
            setting = code_file_hash(setting, note, length);
            at += length;
        }
    }
    return 1;
}

/* Whether a direct jump leads from all of TCG's buffer to all of QEMU's code */
static bool is_within_reach(void)
{
    uintptr_t buffer = (uintptr_t)tcg_code_gen_epilogue;
    uintptr_t low = MIN(buffer, (uintptr_t)__executable_start);
    uintptr_t high = MAX(buffer + tcg_code_capacity() + BUFFER_SLACK,
                         (uintptr_t)__etext);

    /* Below 4G, the backend would load a block's address as a constant. */
    return high - low <= INT32_MAX && low > UINT32_MAX;
}

static void notice_start(void *opaque, bool is_running, RunState state)
{
    if (is_running) {
        code_file_refresh();
    }
}

bool code_cache_init(const char *path, const char *target, CodeQuestion *ask,
                     bool check, Error **errp)
{
    static const TBStore store = {
        reuse_block, load_block, store_block, dead_blocks_forget
    };
    const int64_t host[] = { cpuinfo, qemu_icache_linesize };
    bool has_id = false;

    if (!is_within_reach()) {
        error_setg(errp, "TCG's buffer is not within 2G of QEMU's code");
        return false;
    }
    setting = code_file_hash(code_file_hash(0, host, sizeof(host)), target,
                             strlen(target));
    dl_iterate_phdr(hash_build_id, &has_id);
    if (!has_id) {
        error_setg(errp, "this QEMU was linked without a build ID");
        return false;
    }
    if (!code_file_open(path, errp)) {
        return false;
    }
    qemu_add_vm_change_state_handler(notice_start, NULL);
    ask_again = ask;
    checking = check;
    tb_store = &store;
    return true;
}

#else

bool code_cache_init(const char *path, const char *target, CodeQuestion *ask,
                     bool check, Error **errp)
{
    error_setg(errp, "it needs an x86-64 host, and a QEMU without plugins");
    return false;
}

bool code_cache_answer(int kind, vaddr address, bool answer)
{
    return answer;
}

#endif
