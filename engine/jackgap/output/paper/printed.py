"""The numbers that the paper prints. They are shown beside ours, and never enter a calculation."""

#: The funds that have a column in Table 3.
TABLE_3_ASSETS = ("MDY", "RTY", "MSH", "TXX", "IIX", "BTK", "GOX", "XAU", "OSX", "BKX", "DRG")
#: For each n: the mean weights, then the columns headed MSE and NZ.
TABLE_3 = {
    25: (0.024, 0.024, 0.018, 0.044, 0.017, 0.362, 0.191, 0.043, 0.107, 0.106, 0.062, 0.822, 1.43),
    50: (0.041, 0.024, 0.011, 0.041, 0.004, 0.419, 0.198, 0.026, 0.095, 0.095, 0.046, 0.742, 1.59),
    100: (0.065, 0.023, 0.004, 0.025, 0.001, 0.484, 0.199, 0.013, 0.077, 0.082, 0.027, 0.643, 1.8),
    200: (0.026, 0.003, 0.0, 0.002, 0.0, 0.136, 0.05, 0.001, 0.012, 0.015, 0.004, 0.544, 1.95),
    400: (0.066, 0.002, 0.0, 0.001, 0.0, 0.306, 0.091, 0.0, 0.015, 0.015, 0.004, 0.436, 2.09),
    800: (0.161, 0.001, 0.0, 0.0, 0.0, 0.645, 0.168, 0.0, 0.01, 0.014, 0.001, 0.361, 2.21),
}
#: The true problem's optimal weights.
OPTIMUM = {"MDY": 0.079, "BTK": 0.732, "GOX": 0.189}
#: The numbers that appear in the paper's text.
IN_THE_TEXT = {
    "optimal value": 1.0015,
    "gap of the candidate": 2e-4,
    "mean mrp width at n = 100": 1e-3,
    "MSE of mrp": 4.5e-7,
    "MSE of jackknife": 3.5e-8,
    "mean of p": 0.80,
    "standard deviation of p": 0.30,
}
#: The notes on where the paper seems to be misprinted.
MISPRINTS = (
    "The paper's Table 3 has weights that sum to 0.25 at n = 200 and to 0.5 at n = 400. Times 4 "
    "and times 2, they agree with ours.",
    "The column that it heads MSE agrees with the mean distance to the optimum, not with the mean "
    "squared distance. Both are given.",
    "What it calls the standard error of p is the standard deviation across runs.",
)
