"""Variogram models: a nugget and nested structures, each with its own ellipsoid of ranges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from raymine.jit import Array, inline, lean

MODELS = ("spherical", "exponential", "gaussian")
SAME_PLACE = 1e-6  # points nearer than this share their nugget
_SPHERICAL, _EXPONENTIAL, _GAUSSIAN, _NUGGET = range(4)


def axes(azimuth: float, dip: float = 0.0, roll: float = 0.0) -> Array:
    """An ellipsoid's three axes as rows of (east, north, up).

    The first points `azimuth` degrees clockwise from north and `dip` degrees below the horizontal. The second starts
    level, to the right of the first, and `roll` lowers it by turning about the first.
    """
    (sin_a, sin_d, sin_r), (cos_a, cos_d, cos_r) = (turn(np.radians([azimuth, dip, roll])) for turn in (np.sin, np.cos))
    right, up = np.array([cos_a, -sin_a, 0]), np.array([sin_a * sin_d, cos_a * sin_d, cos_d])
    return np.array([[sin_a * cos_d, cos_a * cos_d, -sin_d], cos_r * right - sin_r * up, sin_r * right + cos_r * up])


@dataclass(frozen=True)
class Structure:
    model: str
    sill: float
    ranges: tuple[float, ...]  # along the three axes; exponential and Gaussian models reach 95 % of the sill there
    angles: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def metric(self) -> Array:
        """Turns a lag into a vector whose length is 1 at the range."""
        return axes(*self.angles) / np.array(self.ranges)[:, None]


@dataclass(frozen=True)
class Variogram:
    nugget: float
    structures: tuple[Structure, ...]

    @cached_property
    def table(self) -> Array:
        """For kernels, a row per structure: its model, its sill and the nine numbers of its metric."""
        rows = [[MODELS.index(each.model), each.sill, *each.metric.ravel()] for each in self.structures]
        return np.array([*rows, [_NUGGET, self.nugget, *np.zeros(9)]], float)

    @property
    def sill(self) -> float:
        return self.nugget + sum(each.sill for each in self.structures)

    def covariance(self, lags: Array) -> Array:
        """[...] at lags [..., 3]."""
        along = np.array(lags.reshape(-1, 3).T, float, order="C")
        found = np.zeros(along.shape[1])
        add_covariance(self.table.copy(), along, (0.0, 0.0, 0.0), found)  # a read-only table would compile again
        return found.reshape(lags.shape[:-1])

    def __call__(self, lags: Array) -> Array:
        return self.sill - self.covariance(lags)

    def written(self, dimensions: int) -> dict[str, Any]:
        """As a SPEC gives it."""
        structures = [
            {
                "model": each.model,
                "sill": round(each.sill, 4),
                "ranges": [float(f"{length:.4g}") for length in each.ranges[:dimensions]],
                "angles": [round(angle, 1) + 0.0 for angle in each.angles[: 3 if dimensions == 3 else 1]],
            }
            for each in self.structures
        ]
        return {"nugget": round(self.nugget, 4), "structures": structures}


@inline
def _decay(power: float) -> float:
    """exp(-power) to 1e-12. Unlike the library's, it vectorises."""
    y = min(power, 40.0) * (-1 / 256)
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(8):
        value *= value
    return value


@inline
def _squared(metric: Any, x: float, y: float, z: float) -> float:
    first = metric[0] * x + metric[1] * y + metric[2] * z
    second = metric[3] * x + metric[4] * y + metric[5] * z
    third = metric[6] * x + metric[7] * y + metric[8] * z
    return first * first + second * second + third * third


@lean
def add_covariance(table: Array, lags: Array, shift: tuple[float, float, float], total: Array) -> None:
    """Add to `total` the covariances at the first of `lags` [3, lag], each moved by `shift`."""
    x, y, z = lags[0], lags[1], lags[2]
    east, north, up = shift
    for index in range(len(table)):
        row = table[index]
        model, sill = row[0], row[1]
        metric = (row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10])
        if model == _NUGGET:
            for i in range(len(total)):
                total[i] += sill * ((x[i] + east) ** 2 + (y[i] + north) ** 2 + (z[i] + up) ** 2 < SAME_PLACE**2)
        elif model == _SPHERICAL:
            for i in range(len(total)):
                squared = min(_squared(metric, x[i] + east, y[i] + north, z[i] + up), 1.0)
                total[i] += sill * (1 - np.sqrt(squared) * (1.5 - 0.5 * squared))
        else:
            for i in range(len(total)):
                squared = _squared(metric, x[i] + east, y[i] + north, z[i] + up)
                total[i] += sill * _decay(3 * (np.sqrt(squared) if model == _EXPONENTIAL else squared))
