"""Readers that turn a user's files and objects into a stochastic program and a candidate."""
