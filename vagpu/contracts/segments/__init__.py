"""Index-linked segments: their terms, the options behind them, and who holds them."""
