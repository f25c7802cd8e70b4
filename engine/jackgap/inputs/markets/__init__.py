"""Read prices, returns or their moments as market data, and build a portfolio model from them."""
