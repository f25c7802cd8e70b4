"""`certify`: the tightest two-sided bounds on a candidate's optimality gap that some time allows.

One analysis finds a challenger and compares it with the candidate, which gives the lower bound. A
pilot then forecasts which run of the multiple replications procedure will give the lowest upper
bound, and that run is made. No other part of the engine plans by the clock.
"""
