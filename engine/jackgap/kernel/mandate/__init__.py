"""The compiled interior-point solver for portfolios under any mandate.

`constraints` holds the mandate's part of each Newton step. An objective adds its gradient and
Hessian: an expected utility or mean-variance in `interior_point`, and mean-CVaR in `kernel.cvar`.
"""
