"""The law that needs no tuning."""
