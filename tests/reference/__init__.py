"""A slow float64 valuation, written from AG 43 and the manual, that shares no code with vagpu."""
