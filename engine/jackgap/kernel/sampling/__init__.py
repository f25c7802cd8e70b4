"""Every sampling scheme and distribution, and random partitions, in whole replications."""
