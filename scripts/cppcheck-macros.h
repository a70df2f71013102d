/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What cppcheck must know of QEMU's and GLib's macros to parse our code */
#define g_autofree
#define g_autoptr(type) type *
#define g_auto(type) type
#define G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(type, function)
#define G_DEFINE_AUTOPTR_CLEANUP_FUNC(type, function)
#define G_GNUC_NORETURN __attribute__((noreturn))
#define G_GNUC_NULL_TERMINATED
#define G_GNUC_PRINTF(format, first)
#define G_NORETURN __attribute__((noreturn))
#define G_STRINGIFY(macro) "text"
#define HELPER(name) helper_##name
#define QEMU_ALIGNED(bytes)
#define QEMU_ALWAYS_INLINE
#define QEMU_BUILD_BUG_ON(condition)
#define QSLIST_ENTRY(type) struct { struct type *next; }
#define QSLIST_HEAD(name, type) struct { struct type *first; }
#define QTAILQ_ENTRY(type) struct { struct type *next; }
#define QTAILQ_HEAD(name, type) struct { struct type *first; }
#define QSLIST_FOREACH(item, head, link) for (item = any(); item; item = any())
#define QTAILQ_FOREACH QSLIST_FOREACH
#define QTAILQ_FOREACH_REVERSE QSLIST_FOREACH
#define QTAILQ_FOREACH_SAFE(item, head, link, next) \
    QSLIST_FOREACH(item, head, link)
#define CPU_FOREACH(cpu) QSLIST_FOREACH(cpu, 0, 0)
#define WITH_QEMU_LOCK_GUARD(lock)
#define OBJECT_DECLARE_SIMPLE_TYPE(type, name) typedef struct type type;
#define DEFINE_TYPES(types)
#define VADDR_PRIx "lx"
#define HWADDR_PRIx "lx"

/* cppcheck knows no computed goto, so it gets routines as plain functions. */
#define SUBPROT_ROUTINE_H
#define ROUTINE(id, Variables) int id##_body(Call *call, Variables *v)
#define COLLECTED(id)
#define BEGIN
#define POINT(id)
#define AWAIT(id, ...) __VA_ARGS__
#define TRY(id, ...) __VA_ARGS__
#define COPY(copying) any(copying)
#define AGAIN(...) return (__VA_ARGS__, 0)
#define TAIL(...) return (__VA_ARGS__, 0)
#define RETURN(result) return result
