"""The daemon, its wire protocol and its client."""
