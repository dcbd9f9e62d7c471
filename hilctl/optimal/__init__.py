"""Given a model and an error, the best input.

The norm-optimal step is a Riccati sweep (`riccati`), or with limits a sparse QP (`sparse_qp`).
Along an unstable motion it is rolled out on the nonlinear model with its feedback gains (`newton`).

CasADi's virtual machine is right for a few states and slow for many, and a dead time or a measured
response has none. Such a model is a convolution. `hankel` fits a few states to it, once for each
model, and `blocks` sweeps those. That sweep preconditions the conjugate gradients of `normal`, and
`interior` keeps the limits. The preconditioner is a sweep because points and limits make the
weights change along the trial, which a circulant one cannot follow.

Where a measured response is uncertain, the cost includes the error that the step may cause at that
frequency. Constraints are further outputs with no cost, and nonlinear ones are linearised again
until they hold.
"""
