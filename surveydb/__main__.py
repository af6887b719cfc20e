from surveydb.cli import main

main()
