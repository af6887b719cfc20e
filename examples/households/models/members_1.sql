{{ members(ref('residents'), ref('person_outcomes'), ref('interviews_1'), 1) }}
