{# DuckDB's settings for a connection. #}

{# All but the first hold for every connection that this process has to the file. #}
{% macro session_settings(resources, guest) %}
set enable_progress_bar = false;
{% if not guest %}
set autoinstall_known_extensions = false;
set autoload_known_extensions = false;
set python_enable_replacements = false;
set perfect_ht_threshold = 18;
{{ join_order_setting(true) }};
{% if resources.threads %}
set threads = {{ resources.threads | literal }};
{% endif %}
{% if resources.memory_limit %}
set memory_limit = {{ resources.memory_limit | literal }};
{% endif %}
{% if resources.spill_folder %}
set temp_directory = {{ resources.spill_folder | literal }};
{% endif %}
{% endif %}
{% endmacro %}

{% macro session_like(catalog) %}
set enable_progress_bar = false;
use {{ catalog | name }}.main
{% endmacro %}

{% macro settings_undone() %}
{% for setting in ("autoinstall_known_extensions", "autoload_known_extensions",
    "python_enable_replacements", "perfect_ht_threshold", "disabled_optimizers", "threads",
    "memory_limit") %}
reset {{ setting }};
{% endfor %}
{% endmacro %}

{# Where a file that a model names is looked for, after the working folder. #}
{% macro file_folder(folder) %}
set file_search_path = {{ folder | literal }}
{% endmacro %}

{% macro has_company() %}
select count > 1 from duckdb_connection_count()
{% endmacro %}

{% macro as_default(path) %}
attach {{ path | literal }} as survey (read_only);
use survey
{% endmacro %}

{# Every macro puts the long relation on the left of a join. DuckDB is told to keep that order:
   it cannot estimate rows x replicates, and would sometimes hold them all in a hash table. #}
{% macro join_order_setting(as_written) %}
set disabled_optimizers = '{{ "join_order,build_side_probe_side" if as_written }}'
{% endmacro %}
