"""Keeping the plant safe: its owner, its keeper and the processes between them.

The owner starts a keeper, which holds the trial's deadline, kills a plugin that hangs, and calls
`make_safe`, in a new process if need be, until that returns. It begins to do so when its owner
tells it to or dies, so `stop` and `kill -9` take the same path. Every keeper also looks for the
mark that `hilctl safe` leaves, so that stops an owner which was stalled.

A plant's phase reaches the daemon through shared memory with a checksum. There is no lock and no
pipe, so a stalled or killed reader cannot hold up the plant.
"""
