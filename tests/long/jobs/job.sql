-- SPDX-License-Identifier: GPL-2.0-or-later
-- A log that outgrows one 32K region of its index, and a mapped file that
-- grows and shrinks
PRAGMA page_size = 1024;
PRAGMA journal_mode = wal;
PRAGMA wal_autocheckpoint = 0;
PRAGMA mmap_size = 268435456;
CREATE TABLE t (n INTEGER PRIMARY KEY, key, filling);
INSERT INTO t SELECT value, value * 7919 % 15013, zeroblob(900)
    FROM generate_series(1, 15000);
CREATE INDEX by_key ON t (key);
PRAGMA wal_checkpoint(TRUNCATE);
SELECT count(*), sum(n), count(DISTINCT key) FROM t;
DELETE FROM t WHERE n % 3;
VACUUM;
PRAGMA wal_checkpoint(TRUNCATE);
SELECT count(*), sum(n) FROM t;
PRAGMA integrity_check;
