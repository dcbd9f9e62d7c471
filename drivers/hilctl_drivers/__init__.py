"""Drivers for instruments. None has met physical hardware yet."""
