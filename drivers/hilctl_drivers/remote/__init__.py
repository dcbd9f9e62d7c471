"""A plant on another computer, over ZeroMQ. docs/remote-plant.md has the messages."""
