# yaml-language-server: $schema=survey.schema.json
# A small project to start from. The data are simulated: put your own files in their place.
# `surveydb check` validates this file, and `surveydb run` computes the weights.

sources:                            # CSV, Parquet, Excel, SPSS, Stata or SAS
  sample: data/sample.csv           # one row for every sampled unit, responding or not
  controls: data/controls.csv       # variable, level, total

weights:
  person:                           # becomes weights.person in survey.duckdb
    from: sample
    id: id
    design: {strata: region, psu: cluster}
    disposition:                    # what became of each unit
      column: status
      respondent: [complete]
      nonrespondent: [refused]
    replicates: {method: jkn}       # every step is repeated on each replicate
    steps:
      - base: {probability: probability}
      - nonresponse: {by: [region]}
      - rake: {controls: controls}

estimates:                          # stored with each run, and compared by `surveydb diff`
  income: {statistic: mean, variables: income, by: region}
