-- The run store. Relations are named without a catalog, so the file can be renamed or attached.
--
-- A node is one immutable piece of work: a source, model, frame, sample, step, weight or estimate.
-- A run is a list of nodes, and runs share the nodes that did not change.
-- `history` shows every run, `meta` the published one. Schemas that start with _ are private.

create schema _store;
create schema _analysis;
create schema _spread;
create schema if not exists history;
create schema if not exists meta;
create schema if not exists weights;
create schema if not exists replicates;
create schema if not exists trace;
create schema if not exists samples;
create schema if not exists reserves;

create table meta.format (version integer not null, applied_at timestamp, tool_version varchar);

create sequence _store.node_numbers;

create table _store.runs (
    run integer not null,
    started_at timestamp not null,
    finished_at timestamp,
    status varchar not null,  -- running, built, partial, failed, interrupted or pruned
    message varchar,
    tag varchar,
    tool_version varchar,
    duckdb_version varchar,
    error varchar,
    recipe varchar,
    defaults varchar
);
create table _store.publications (position integer, run integer, published_at timestamp);
create table _store.files (run integer, path varchar, text varchar);
create table _store.run_nodes (
    run integer, position integer, kind varchar, name varchar, step varchar,
    node integer, reused boolean, reason varchar
);
create table _store.views (schema_name varchar, view_name varchar, run integer);
create table _store.installed (macros varchar);

create table _store.nodes (
    node integer not null, fingerprint varchar, parts varchar, parents integer[], payload varchar
);
create table _store.statements (node integer, position integer, sql varchar);
create table _store.notices (node integer, position integer, severity varchar, text varchar);
create table _store.inputs (
    node integer, path varchar, bytes bigint, sha256 varchar, rows bigint, read_as varchar
);
create table _store.columns (
    node integer, position integer, "column" varchar, type varchar, label varchar,
    missing_codes varchar[], problem varchar
);
create table _store.labels (node integer, "column" varchar, code varchar, label varchar);
create table _store.weights (
    node integer, units bigint, respondents bigint, strata bigint, psus bigint,
    method varchar, replicates integer, df bigint, problem varchar
);
create table _store.coefficients (node integer, replicate integer, coefficient double);
create table _store.variance_groups (
    node integer, stage integer, "group" bigint, coefficient double, units bigint, lonely boolean,
    fraction double
);
create table _store.projections (node integer, term integer, source_term integer, value double);
create table _store.steps (
    node integer, position integer, step varchar, kind varchar, description varchar,
    units bigint, sum double, min double, max double, cv double, deff double
);
create table _store.classes (
    node integer, class integer, margin varchar, definition varchar, units bigint,
    respondents bigint, before double, after double, factor double, detail varchar
);
create table _store.iterations (node integer, iteration integer, replicates varchar, misfit double);
create table _store.checks (
    node integer, "check" varchar, observed double, "limit" double, passed boolean
);
create table _store.estimates (
    node integer, position integer, weight varchar, statistic varchar, domain varchar,
    variable varchar, level varchar, estimate double, se double, ci_low double, ci_high double,
    df bigint, deff double, n bigint, cv double, weighted_n double, flag varchar
);

create view _store.published as
    select arg_max(run, position) as run from _store.publications;

create view meta.runs as
    select run, started_at, finished_at, status,
        coalesce(run = (from _store.published), false) as published,
        tag, message, tool_version, duckdb_version, error, recipe
    from _store.runs;
create view meta.publications as from _store.publications;

create view history.files as from _store.files;
create view history.stages as
    select r.* exclude (node), n.fingerprint
    from _store.run_nodes r left join _store.nodes n using (node);
create view history.statements as
    select r.run, r.kind, r.name, r.step, x.* exclude (node)
    from _store.run_nodes r join _store.statements x using (node);
create view history.notices as
    select r.run, r.name, r.step, x.severity, x.text
    from _store.run_nodes r join _store.notices x using (node);
create view history.inputs as
    select r.run, r.name as source, x.* exclude (node)
    from _store.run_nodes r join _store.inputs x using (node);
create view history.columns as
    select r.run, r.name as source, x.* exclude (node)
    from _store.run_nodes r join _store.columns x using (node);
create view history.labels as
    select r.run, r.name as source, x.* exclude (node)
    from _store.run_nodes r join _store.labels x using (node);
create view history.weights as
    select r.run, r.name as weight, x.* exclude (node)
    from _store.run_nodes r join _store.weights x using (node);
create view history.replicates as
    select r.run, r.name as weight, x.* exclude (node)
    from _store.run_nodes r join _store.coefficients x using (node);
create view history.steps as
    select r.run, r.name as weight, x.* exclude (node)
    from _store.run_nodes r join _store.steps x using (node);
create view history.classes as
    select r.run, r.name as weight, r.step, x.* exclude (node)
    from _store.run_nodes r join _store.classes x using (node);
create view history.iterations as
    select r.run, r.name as weight, r.step, x.* exclude (node)
    from _store.run_nodes r join _store.iterations x using (node);
create view history.checks as
    select r.run, r.name as weight, r.step, x.* exclude (node)
    from _store.run_nodes r join _store.checks x using (node);
create view history.estimates as
    select r.run, r.name, x.* exclude (node)
    from _store.run_nodes r join _store.estimates x using (node);

create view meta.files as from history.files semi join _store.published using (run);
create view meta.stages as from history.stages semi join _store.published using (run);
create view meta.statements as from history.statements semi join _store.published using (run);
create view meta.notices as from history.notices semi join _store.published using (run);
create view meta.inputs as from history.inputs semi join _store.published using (run);
create view meta.columns as from history.columns semi join _store.published using (run);
create view meta.labels as from history.labels semi join _store.published using (run);
create view meta.weights as from history.weights semi join _store.published using (run);
create view meta.replicates as from history.replicates semi join _store.published using (run);
create view meta.steps as from history.steps semi join _store.published using (run);
create view meta.classes as from history.classes semi join _store.published using (run);
create view meta.iterations as from history.iterations semi join _store.published using (run);
create view meta.checks as from history.checks semi join _store.published using (run);
create view meta.estimates as from history.estimates semi join _store.published using (run);
