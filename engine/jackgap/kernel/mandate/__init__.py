"""Portfolios under any mandate, by a primal-dual interior point method.

`region` holds the mandate's part of each step. An objective adds its gradient and Hessian: an
expected utility or mean-variance in `method`, and mean-CVaR in the unit of that name.
"""
