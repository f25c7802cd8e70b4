"""Out-of-sample inference: a candidate's gap under the unknown distribution behind a data set.

A table of n periods is one sample. The gap within it, the gap *in hindsight*, is one replication's
estimate, and mostly bias. This package tells how much of it noise explains, and bounds the true gap
from both sides. Every method here allows for serial dependence between the periods.
"""
