-- SPDX-License-Identifier: GPL-2.0-or-later
create table item(id integer primary key, kind integer, name text);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 100000)
    insert into item select i, i * 7919 % 1009, printf('%x-%d', i * 40503, i % 97)
    from n;
create index by_name on item(name);
select count(*), sum(length(a.name)) from item a join item b on b.id = a.kind
    where a.name like '%a%';
select kind, count(*), max(name) from item group by kind order by 3 limit 2;
update item set name = upper(name) where kind % 5 = 0;
select count(distinct substr(name, 1, 3)) from item;
