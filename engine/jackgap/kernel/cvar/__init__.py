"""Mean-CVaR portfolios, by an interior point method whose steps are linear in the scenarios.

With a the weight of the risk and k = a / (n (1 - level)), it minimises over the weights x and the
threshold t:  -(1 - a) mean(r . x) + a t + k sum(excess) + penalty |x - target|^2,  where
slack = excess + r . x + t >= 0 and excess >= 0. Their prices sum to k in each scenario. What the
trades cost is lost in every scenario, and so is simply added.
"""
