# yaml-language-server: $schema=survey.schema.json
title: Summer meals, after the SFSP Implementation Study (simulated data)

sources:
  sponsor_frame: data/sponsors.csv
  site_frame: data/sites.csv
  meal_frame: data/meals.csv
  former_frame: data/former_sponsors.csv
  totals: data/totals.csv           # sponsors, sites and meals by type of sponsor
  meal_totals: data/meal_totals.csv # meals by type of sponsor and mealtime

samples:
  sponsors:
    from: sponsor_frame
    id: sponsor
    method: chromy
    size: sqrt(meals)
    large_units: certainty
    strata: [fns_region]
    allocate: {total: 138, size: sqrt(meals)}
    sort: [state, multi_site, zip, meals]
    replacements: 1
    seed: 1
  sites:
    from: site_frame
    id: site
    parent: sponsors
    method: chromy
    size: sqrt(site_meals)
    large_units: certainty
    allocate: {total: 178, size: sqrt(site_meals), min: 1, max: 4}
    sort: [zip, site_meals]
    replacements: 2
    seed: 2
  mealtimes:                        # lunch, and one other meal
    from: meal_frame
    id: [site, meal]
    parent: sites
    method: srs
    strata: ["meal = 'lunch'"]
    n: 1
    seed: 3
  formers:
    from: former_frame
    id: sponsor
    method: chromy
    size: sqrt(meals)
    large_units: certainty
    n: 160
    sort: [fns_region, state, multi_site, zip, meals]
    seed: 4

weights:
  sponsor:
    from: sponsors
    id: sponsor
    design: {pair: true}
    disposition: {column: sponsor_status, <<: &codes {respondent: [complete], nonrespondent: [refused], ineligible: [closed]}}
    replicates: {method: jk2}
    steps:
      - nonresponse: {by: [multi_site]}
      - poststratify: {by: [type], controls: totals, target: sponsors}
  sponsor_meals:                    # a second final weight from the same chain
    parent: {weight: sponsor, step: nonresponse}
    steps:
      - poststratify: {by: [type], controls: totals, target: meals, quantity: meals}
  site:                             # a sponsor may refuse and still allow a visit
    from: sites
    id: site
    parent: {weight: sponsor, step: base}
    disposition: {column: site_status, <<: *codes}
    steps:
      - nonresponse: {by: [multi_site]}
      - poststratify: {by: [type], controls: totals, target: sites}
  site_meals:
    parent: {weight: site, step: nonresponse}
    steps:
      - poststratify: {by: [type], controls: totals, target: meals, quantity: site_meals}
  mealtime:
    from: mealtimes
    where: site_status = 'complete'
    id: [site, meal]
    parent: site
    disposition: {column: meal_status, <<: *codes}
    steps:
      - nonresponse: {by: [meal]}
  plate:
    from: plates
    where: kind = 'served'
    id: &plate [site, meal, kind, plate]
    parent: mealtime
    steps: &plate_steps
      - base: {probability: observed / children}
      - factor: days * weeks
      - poststratify:
          by: [type, meal]
          controls: meal_totals
          collapse: {min_respondents: 30, within: [type]}
  waste:
    from: plates
    where: kind = 'discarded'
    id: *plate
    parent: mealtime
    steps: *plate_steps
  former:
    from: formers
    id: sponsor
    design: {pair: true}
    disposition: {column: status, unknown: [not reached], <<: *codes}
    replicates: {method: jk2}
    steps:
      - eligibility: {by: [multi_site]}
      - nonresponse: {by: [multi_site]}
      # The frame's counts cover the ineligible too, so the respondents add up to the eligible share.
      - poststratify: {by: [fns_region], covers: frame, controls_from: {table: former_frame}}

estimates:
  sponsors_with_transport: {weight: sponsor, variables: transport}
  sites_with_activities: {weight: site, variables: activities}
  calories: {weight: plate, variables: calories}
  wasted: {weight: waste, variables: wasted}
  left_over_paperwork: {weight: former, variables: paperwork}
