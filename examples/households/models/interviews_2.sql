{{ interviews(ref('household_outcomes'), ref('households_2'), 2) }}
