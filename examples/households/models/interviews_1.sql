{{ interviews(ref('household_outcomes'), ref('households_1'), 1) }}
