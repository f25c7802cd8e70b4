"""Problems that cvxpy solves: a user's model, and the checked solves that portfolios use too."""
