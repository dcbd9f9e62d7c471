"""References, rate conversion, filters, metrics and limits."""
