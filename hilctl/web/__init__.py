"""The live page. It is a client of the daemon, like any other."""
