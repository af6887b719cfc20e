"""The manual, written out on a matrix of rows x replicates. Nothing here imports surveydb."""
