"""From a table of prices or returns, or from their moments, to market data."""
