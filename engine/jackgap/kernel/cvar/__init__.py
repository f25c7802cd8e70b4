"""The compiled interior-point solver for mean-CVaR portfolios. A step takes linear time in n.

The problem is Rockafellar and Uryasev's (2000). With a the weight of the risk, r a scenario's net
returns and k = a / (n (1 - level)), it is to minimise over the weights x and the threshold t

    -(1 - a) mean(r . x) + a t + k sum(excess) + penalty |x - target|^2,

where slack = excess + r . x + t >= 0 and excess >= 0. The duals of those two sum to k in each
scenario. The trading cost is lost in every scenario, and so is simply added.
"""
