"""Relative degree: the samples that an input takes to reach the output."""

from collections.abc import Sequence
from itertools import product

from hilctl.errors import InputError
from hilctl.inversion.preview import reaches
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.linearization import Linearization

_MAX_SEQUENCES = 20_000


def global_degree(model: PiecewiseAffineModel, samples: int) -> int:
    """The least μ for which u(k) shows in y(k+μ) under every sequence of locations."""
    return least_degree([matrices.linear for matrices in model.matrices], samples)


def least_degree(systems: Sequence[Linearization], samples: int) -> int:
    for degree in range(min(systems[0].states * len(systems), samples - 1) + 1):
        if len(systems) ** (degree + 1) > _MAX_SEQUENCES:
            break
        sequences = product(systems, repeat=degree + 1)
        if all(reaches(stages, samples).any(axis=1).all() for stages in sequences):
            return degree
    raise InputError(
        "the model has no relative degree: "
        + ("under some sequence of locations, " if len(systems) > 1 else "")
        + "the input does not reach the output within the trial."
    )
