# yaml-language-server: $schema=survey.schema.json
title: A simulated household survey

sources:
  frame: data/frame.csv             # the sampled persons, with their outcome
  responses: data/responses.csv     # the respondents' answers
  controls: data/controls.csv       # the simulated population's true totals

weights:
  person:
    from: sample                    # models/sample.sql
    responses: responses
    id: id
    design: {strata: stratum, psu: psu}
    disposition:
      column: outcome
      respondent: [interview]
      nonrespondent: [refusal]
      ineligible: [moved abroad]
      unknown: [no contact]
    replicates: {method: jk2}
    steps:
      - base: {probability: [psu_probability, person_probability]}
      - eligibility: {by: [region]}
      - nonresponse: {by: [region, urban]}
      - rake: {controls: controls}
      - assert: {max_deff: 1.5}

estimates:
  income: {statistic: mean, variables: income, by: region}
  employment: {statistic: mean, variables: employed}
