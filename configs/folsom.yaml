format: 1
description: Water supply under a flood pool, by month (Folsom Lake)
problem: ../problems/folsom.yaml
seed: 1
methods:
  full: {}        # stochastic dynamic programming
  sop: {}         # meet the demand whenever possible
  foresight: {}   # the best that could have been done, knowing the inflows
  steps:          # a MADE-UP rule of two hedging steps, as an agency might state it
    method: rule
    rules:
      folsom:
        - {when: {storage: {below: 200}}, supply: 70%}
        - {when: {storage: {below: 350}}, supply: 90%}
  tuned:          # the same steps, with the upper curve tuned by month
    method: rule
    rules:
      folsom:
        - {when: {storage: {below: {tune: [90, 400]}}}, supply: {tune: [40%, 100%]}}
        - {when: {storage: {below: {tune: [90, 975], by: month}}}, supply: {tune: [60%, 100%]}}
