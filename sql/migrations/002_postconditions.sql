-- What each step promised, as it was measured. Runs of format 1 have no rows here.

create table _store.postconditions (
    node integer, condition varchar, replicate integer, misfit double, passed boolean
);
create view history.postconditions as
    select r.run, r.name as weight, r.step, x.* exclude (node)
    from _store.run_nodes r join _store.postconditions x using (node);
create view meta.postconditions as
    from history.postconditions semi join _store.published using (run);
