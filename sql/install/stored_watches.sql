-- Gives the stored watches what `watch` would give them now. One that cannot have it shows an error, or fails `pgbell doctor`.
select pgbell.attach_new_tables(w.type), pgbell.keep_view_closed(w.view_name)
from (select * from pgbell.watch_definitions for no key update skip locked) w;
