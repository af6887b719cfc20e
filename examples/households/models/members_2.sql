{{ members(ref('residents'), ref('person_outcomes'), ref('interviews_2'), 2) }}
