root: index
entries:
  - file: getting-started
    title: Tutorial
    entries:
      - file: choosing
  - file: recipes/index
    subtrees:
      - entries:
          - file: recipes/does-duration-matter
          - file: recipes/daily-var
          - file: recipes/recessions
          - file: recipes/lambda
          - file: recipes/checks
          - file: recipes/loo
          - file: recipes/own-model
          - file: recipes/portfolio
          - file: recipes/paper-table
      - caption: Notebooks
        entries:
          - glob: notebooks/*
  - file: method
    title: Method
    entries:
      - file: estimation
      - file: duration
      - file: posterior
      - file: comparison
      - file: business-cycles
      - file: departures
  - file: reference
    entries:
      - file: model
      - file: data
      - file: results
      - file: forecasting
      - file: panels
      - file: regime-switching
      - file: own-results
      - file: backtesting
      - file: saving
      - file: api
      - file: command
        entries:
          - glob: commands/*
      - file: architecture
  - file: evidence/index
    entries:
      - file: evidence/duration
      - file: evidence/lambda
      - file: evidence/checks
      - file: evidence/recessions
      - file: forecast-study
      - file: evidence/backtests
      - file: performance
      - file: replication/monte-carlo
      - file: replication/empirical-study
