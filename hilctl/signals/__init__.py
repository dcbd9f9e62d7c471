"""References, rate conversion, filters, metrics and tables."""
