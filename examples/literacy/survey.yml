# yaml-language-server: $schema=survey.schema.json
title: Adult literacy, after the NALS (simulated data)

sources:
  national: data/national.csv       # respondents of the national sample
  states: data/states.csv           # respondents of the 11 state samples
  group_totals: data/group_totals.csv
  census: data/census.csv
  prisons: data/prisons.csv
  rosters: data/rosters.csv
  male_totals: data/male_totals.csv
  female_totals: data/female_totals.csv

samples:
  facilities:                       # 96 are drawn, and 8 of them kept in reserve
    from: prisons
    id: prison
    method: pps
    size: inmates
    large_units: certainty
    n: 88
    reserve: 8
    sort: [federal, region, sex_held, security]
    seed: 1
  inmates:
    from: rosters
    id: inmate
    parent: facilities
    where: cooperates
    method: systematic
    n: 15
    seed: 2

weights:
  household:
    from: [national, states]
    id: person
    design:
      strata: [source, stratum]
      psu: psu
      certainty: self_representing
      split_by: segment
    replicates: {method: jk2, count: 60, keep_apart: [area]}
    steps:
      - impute:
          variables: [sex, race, education]
          substitutes: {sex: screener_sex, race: screener_race}
          by: [area, age_group]
      - base: {probability: [psu_probability, segment_probability, dwelling_probability]}
      - factor: {name: subsampling, value: reserve_factor * chunk_factor * eligible_persons}
      - trim: {max: {mean: 3}, where: "source = 'national'", smooth: none, replicate_limits: scaled}
      - poststratify: {by: [source, area, national_certainty], controls: group_totals}
      - composite:
          sample: source
          where: age_group <> '65+'
          by: [area, national_certainty, "race <> 'white and other'"]
          clusters:
            - {unit: segment, icc: 0.042}
            - {unit: psu, icc: 0.00075, multiplier: not self_representing, between_variance: between_variance}
          reference: states
      - rake: {by: [area], controls: census}
  facility:
    from: facilities
    id: prison
    design: {pair: true}
    disposition: {column: cooperates, respondent: [true], nonrespondent: [false]}
    replicates: {method: jk2}
    steps:
      - nonresponse: {by: [security = 'maximum'], size: inmates}
  inmate:
    from: inmates
    id: inmate
    parent: facility
    disposition: {column: interviewed, respondent: [true], nonrespondent: [false]}
    steps:
      - nonresponse:
          tree: {predictors: [federal, region, sex_held, security], min_size: 50}
      - rake: {where: "sex = 'male'", by: [race], controls: male_totals}
      - poststratify: {where: "sex = 'female'", by: ["race = 'black'"], controls: female_totals}

estimates:
  prose: {weight: household, variables: prose}
  prose_by_education: {weight: household, variables: prose, by: education_filled}
  prison_prose: {weight: inmate, variables: prose}
