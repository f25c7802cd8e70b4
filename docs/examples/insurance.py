import jackgap


class Insurance(jackgap.Model):
    """Cover the share x of a Pareto loss of mean 1, at a premium of 0.8. x = 0 has the gap 0.2."""

    names, maximise = ["x"], False

    def sample(self, rng, n):
        return (1 + rng.pareto(1.5, n)) / 3

    def evaluate(self, x, loss):
        return 0.8 * x[0] + (1 - x[0]) * loss

    def solve(self, loss):
        return jackgap.Optimum(min(loss.mean(), 0.8), [float(loss.mean() > 0.8)])
