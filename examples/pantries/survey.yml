# yaml-language-server: $schema=survey.schema.json
title: Food pantries, after the EFAS study (simulated data)

sources:
  counties: data/counties.csv
  neighbours: data/neighbours.csv
  lists: data/lists.csv             # overlapping lists of pantries, for every county
  late_lists: data/late_lists.csv   # pantries found during fieldwork
  outcomes: data/outcomes.csv       # what an interviewer would find at each listing

frames:
  areas:                            # PSUs with at least 4,250 people in poverty
    from: counties
    merge: &psus {id: county, size: poor, min_size: 4250, within: [region], adjacent: neighbours, sum: [people, minority]}
  county_psus:                      # the same PSUs, county by county
    from: counties
    merge: {<<: *psus, rows: areas}
  listings:                         # a pantry counts only where it is first listed
    from: listed
    deduplicate: {key: [psu, name], order: [list, line]}

samples:
  psus:
    from: areas
    id: psu
    method: chromy
    size: poor
    n: 360
    sort: [region, metro, "floor(4 * minority / people)", people]
    serpentine: true
    seed: 1
  primary:
    from: listings
    id: listing
    parent: psus
    method: srs
    allocate: {total: 2410, method: equal_weights, min: 4, max: 12}
    seed: 2
  secondary:
    from: found_late
    id: listing
    parent: psus
    method: bernoulli
    rate_from: primary
    seed: 3

weights:
  psu:
    from: psus
    id: psu
    design: {pair: true}
    replicates: {method: jk2, count: 80}
  frame:                            # every listing in the sampled PSUs: the "frame estimate"
    from: sampled_frame
    id: listing
    parent: psu
  pantry:
    from: [primary, secondary]
    responses: fieldwork
    id: listing
    parent: psu
    disposition:
      column: eligresp
      unknown: [0]
      ineligible: [1]
      respondent: [2]
      nonrespondent: [3]
      duplicate: [4]
    steps:
      - poststratify:
          by: [psu]
          covers: frame
          controls_from: {weight: frame}
          collapse: {min_respondents: 20, order: [psu_order], within: [region, metro]}
      - eligibility: {by: [poststratify_class]}
      - nonresponse: {by: [poststratify_class]}
      - trim: {min: 1, max: 50, by: [poststratify_class], smooth: once, replicate_limits: scaled}

estimates:
  pantries: {weight: pantry, statistic: total, variables: 1}
  households_served: {weight: pantry, statistic: mean, variables: households, by: region}
