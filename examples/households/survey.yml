# yaml-language-server: $schema=survey.schema.json
title: Two household survey rounds, after the Feed the Future guide (simulated data)

sources:
  areas: data/areas.csv
  dwellings: data/dwellings.csv     # what listing would find in each area
  residents: data/residents.csv
  household_outcomes: data/household_outcomes.csv
  person_outcomes: data/person_outcomes.csv

frames:
  listing:                          # areas of more than 300 households are divided
    from: dwellings
    segment: {id: area, order: [household], max_size: 300, target_size: 150}

samples:
  # The size is that of `surveydb size proportion --baseline 0.4 --change -0.064 --deff 2
  # --per-household 0.6832 --response-rate 0.95`.
  areas_1: &areas
    from: areas
    id: area
    method: pps
    size: census_households
    strata: [district]
    allocate: {total: 2760, size: census_households, take: 25}
    reserve: 1
    seed: 1
  segments_1: &segments
    from: segment_frame
    id: [area, segment]
    parent: areas_1
    method: pps
    size: listed
    n: 1
    seed: 2
  households_1: &households
    from: listing
    id: household
    parent: segments_1
    method: systematic
    n: 25
    seed: 3
  # One reserve area is released in the second round.
  areas_2: {<<: *areas, release: "district = 'C'", seed: 4}
  segments_2: {<<: *segments, parent: areas_2, seed: 5}
  households_2: {<<: *households, parent: segments_2, seed: 6}

weights:
  household_1: &household
    from: households_1
    responses: interviews_1
    id: household
    disposition: &outcome {column: responded, respondent: [true], nonrespondent: [false]}
    steps:
      - nonresponse: {by: [district]}
  children_1: &children
    from: members_1
    where: sampling_group = 'child'
    id: person
    parent: household_1
    disposition: *outcome
    steps:
      - nonresponse: {by: [district]}
  women_1: {<<: *children, where: "sampling_group = 'woman'"}
  household_2: {<<: *household, from: households_2, responses: interviews_2}
  children_2: {<<: *children, from: members_2, parent: household_2}
  women_2: {<<: *children, from: members_2, parent: household_2, where: "sampling_group = 'woman'"}

estimates:
  poverty_1: {weight: household_1, variables: poor}
  poverty_2: {weight: household_2, variables: poor}
  stunting_1: {weight: children_1, variables: affected}
  stunting_2: {weight: children_2, variables: affected}
  underweight_1: {weight: women_1, variables: affected}
  underweight_2: {weight: women_2, variables: affected}
