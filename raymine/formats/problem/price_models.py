"""Draws the paths of parameters that give a model: geometric Brownian motion, or mean reversion (Schwartz, 1997).

In both, the logarithm of the price takes a normal step in each period. A period's price is that at its middle.
"""

import zlib
from collections.abc import Mapping

import numpy as np

from raymine.errors import listed, suggest
from raymine.formats.document import YamlLocation
from raymine.jit import Array
from raymine.model.schema import PathModel

_KEYS = {"geometric": ("drift",), "reverting": ("mean", "half_life")}  # that only this model takes


def draw_paths(models: Mapping[str, PathModel], lengths: Array, spot: YamlLocation) -> dict[str, Array]:
    """[period, path] by name. Paths of the same number belong together.

    `lengths` [period] are in years, and `spot` is the file's `parameters`.
    """
    for name, model in models.items():
        _check_model(models, name, model, spot / name)
    shocks = np.array([_draw_shocks(name, model, len(lengths)) for name, model in models.items()])
    shocks = np.einsum("ij,jtp->itp", _find_root(models, spot), shocks)
    years = lengths.cumsum() - lengths / 2
    with np.errstate(over="ignore"):
        paths = {name: _follow_model(models[name], years, own) for name, own in zip(models, shocks, strict=True)}
    for name, own in paths.items():
        if not np.isfinite(own).all():
            raise (spot / name).error("gives prices too large to count with. Lower its `drift` or `volatility`.")
    return paths


def _check_model(models: Mapping[str, PathModel], name: str, model: PathModel, spot: YamlLocation) -> None:
    for kind, keys in _KEYS.items():
        for key in keys:
            if kind != model.model and getattr(model, key) is not None:
                raise (spot / key).error(f"is for `model: {kind}`. Remove it, or change the model.")
    if model.model == "reverting" and model.half_life is None:
        raise spot.error("lacks `half_life`. Give the years in which half of a departure from the mean fades.")
    first, usual = next(iter(models.items()))
    for key in ("paths", "holdout"):
        if getattr(model, key) != getattr(usual, key):
            raise (spot / key).error(
                f"is {getattr(model, key)}, but that of `{first}` is {getattr(usual, key)}. "
                "Modelled paths are drawn together, so give them all the same."
            )


def _draw_shocks(name: str, model: PathModel, periods: int) -> Array:
    """[period, path]. NumPy promises that this generator's numbers never change, and stored runs depend on them."""
    generator = np.random.RandomState([model.seed, zlib.crc32(name.encode())])
    return generator.standard_normal((model.paths, periods)).T


def _find_root(models: Mapping[str, PathModel], spot: YamlLocation) -> Array:
    """[parameter, parameter]: the symmetric square root of the shocks' correlations."""
    names = list(models)
    matrix, is_given = np.eye(len(names)), np.zeros((len(names),) * 2, bool)
    for row, (name, model) in enumerate(models.items()):
        for other, correlation in model.correlation.items():
            at = spot / name / "correlation" / other
            if other not in (others := [each for each in names if each != name]):
                remedy = suggest(other, others) if others else "Give that parameter a `model` too."
                raise at.error(f"is no other parameter with a `model`. {remedy}")
            pair = [row, names.index(other)], [names.index(other), row]
            if is_given[pair].any() and (matrix[pair] != correlation).any():
                raise at.error(f"is {correlation:g}, but `{other}` gives it as {matrix[pair][0]:g}. Keep one.")
            matrix[pair], is_given[pair] = correlation, True
    variances, axes = np.linalg.eigh(matrix)
    if variances[0] < -1e-9:
        involved = [name for name, share in zip(names, axes[:, 0], strict=True) if abs(share) > 1e-6]
        last = next(name for name in reversed(involved) if models[name].correlation)
        raise (spot / last / "correlation").error(
            f"cannot hold: no prices can have these correlations between {listed(involved)} at once. "
            "Move them towards 0, or give the pairs that are left out, which count as 0."
        )
    return axes * np.sqrt(variances.clip(min=0)) @ axes.T


def _follow_model(model: PathModel, years: Array, shocks: Array) -> Array:
    """[period, path]: the prices after so many [period] years. Their expectation does not depend on the volatility."""
    steps = np.diff(years, prepend=0.0)
    if model.half_life is None:
        kept, step_variance, variance = np.ones(len(years)), steps, years
        expected = model.start * (1 + (model.drift or 0.0)) ** years
    else:
        speed, mean = np.log(2) / model.half_life, model.mean or model.start
        kept, expected = np.exp(-speed * steps), mean * (model.start / mean) ** np.exp(-speed * years)
        step_variance, variance = (-np.expm1(-2 * speed * span) / (2 * speed) for span in (steps, years))
    departure = shocks * np.sqrt(step_variance)[:, None]
    for period in range(1, len(years)):
        departure[period] += kept[period] * departure[period - 1]
    return expected[:, None] * np.exp(model.volatility * departure - model.volatility**2 * variance[:, None] / 2)
