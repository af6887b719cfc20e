{# DuckDB's settings for a connection. #}

{% macro session_settings(resources) %}
set autoinstall_known_extensions = false;
set autoload_known_extensions = false;
set python_enable_replacements = false;
set enable_progress_bar = false;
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
{% endmacro %}

{# Every macro puts the long relation on the left of a join. DuckDB is told to keep that order:
   it cannot estimate rows x replicates, and would sometimes hold them all in a hash table. #}
{% macro join_order_setting(as_written) %}
set disabled_optimizers = '{{ "join_order,build_side_probe_side" if as_written }}'
{% endmacro %}
