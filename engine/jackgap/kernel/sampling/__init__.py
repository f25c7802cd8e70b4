"""Compiled replications under every sampling scheme, distribution and random partition."""
