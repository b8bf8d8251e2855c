"""Describe a three-phase voltage sag by its type and its characteristic voltage (Lotfifard 2011, section 6.2.1)."""

from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import TO_SEQUENCE, Array

# Standard: the sag types for T = 0 to 5 in Lotfifard's equation (6.6).
_UNBALANCED_TYPES = ("Ca", "Dc", "Cb", "Da", "Cc", "Db")
# A sag is balanced (type A) if V2 is less than this share of the drop in V1. Engineering judgement, not fitted
# to data.
_BALANCED = 0.1


@dataclass(frozen=True)
class Dip:
    """A voltage sag, in per unit of the pre-fault positive-sequence voltage. The meter's clock and ratio cancel."""

    sector: int  # T of equation (6.6): the angle of V2 / (1 - V1), in steps of 60 degrees
    voltage: complex  # the characteristic voltage V of (6.7)
    factor: complex  # the positive-negative factor F of (6.9)

    @property
    def negative_pu(self) -> float:
        """The magnitude of the negative-sequence voltage."""
        return abs(self.factor - self.voltage) / 2

    @property
    def kind(self) -> str:
        """The sag type: A is balanced, C is a drop in two phases, and D is mainly a drop in one."""
        positive = (self.factor + self.voltage) / 2
        return "A" if self.negative_pu <= _BALANCED * abs(1 - positive) else _UNBALANCED_TYPES[self.sector]


def dip_of(before_v: Array, during_v: Array, sector: int | None = None) -> Dip:
    """Return the sag between two sets of three phase voltages, by equations (6.6) to (6.9).

        V = V1 - V2 exp(-j 60 T degrees)
        F = V1 + V2 exp(-j 60 T degrees)

    Pass `sector` to impose T. Two sags can be compared only if they use the same T.
    """
    _, positive, negative = TO_SEQUENCE @ during_v / (TO_SEQUENCE[1] @ before_v)
    if sector is None:
        sector = round(np.angle(negative * np.conj(1 - positive), deg=True) / 60) % 6
    rotated = negative * np.exp(-1j * np.radians(60 * sector))
    return Dip(sector, complex(positive - rotated), complex(positive + rotated))
