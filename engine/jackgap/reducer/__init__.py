"""The reducer: pure array code, from the values of replications to bounds and their coverage."""
