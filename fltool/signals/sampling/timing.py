"""The times at which a disturbance begins and ends, and two ways of averaging samples."""

from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array


@dataclass(frozen=True)
class Timing:
    """The times of a disturbance, in seconds on the record's own axis.

    The pre-fault window must lie within `before_s`, and the fault window within `stage_s`. By default these are
    everything before inception, and everything from inception to clearing. They are equal if the record starts within
    its fault.
    """

    inception_s: float
    clearing_s: float | None  # None when the disturbance outlasts the record
    before_s: tuple[float, float] | None = None
    stage_s: tuple[float, float] | None = None

    @property
    def has_prefault(self) -> bool:
        return self.stage_s is None or self.stage_s != self.before_s


def block_means(values: Array, block: int) -> Array:
    """Average the last axis in blocks of `block` samples. An incomplete last block is dropped."""
    if block == 1:
        return values
    count = values.shape[-1] // block
    blocks = values[..., : count * block].reshape(*values.shape[:-1], count, block)
    return np.einsum("...i->...", blocks, dtype=np.result_type(values, float)) / block  # quicker than `mean`


def sliding_mean(values: Array, width: int) -> Array:
    """Return the mean of the `width` samples up to each one. Samples before the first count as zeros."""
    total = values.cumsum(axis=-1)
    total[..., width:] = total[..., width:] - total[..., :-width]
    return total * (1 / width)
