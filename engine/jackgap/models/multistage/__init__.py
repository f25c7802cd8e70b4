"""Multistage stochastic linear programs: sampled scenario trees, and policies that follow them."""
