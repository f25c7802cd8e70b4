"""Settle a second stage from a known basis, with no pivot, where that basis is still optimal."""
