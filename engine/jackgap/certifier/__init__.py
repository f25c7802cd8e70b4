"""`certify`: the tightest two-sided bounds on a candidate's optimality gap that some time allows.

It works in rounds, each several times as long as the last. A round is one run of the multiple
replications procedure, which gives the upper bound, and one comparison of the candidate with that
run's solutions, which gives the lower. No other part of the engine plans by the clock.

- `rounds` takes the rounds in turn, and `answer` keeps the best of their results.
- `schedule` gives each its time and its error rate. `forecast` chooses its `design`, from the costs
  that a `pilot` and earlier rounds have measured, and from the `trend` of their gaps.
- `challenger` gives the lower bound, and `true_problem` the gap of a problem with few scenarios.
- `executor` runs all this work against the deadlines.
"""
