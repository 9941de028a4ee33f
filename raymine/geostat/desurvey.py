"""Positions down a drill hole by minimum curvature, and composites of its intervals."""

import numpy as np

from raymine.jit import Array


def directions(azimuths: Array, dips: Array) -> Array:
    """[station, 3] unit vectors; azimuths are degrees clockwise from north, and dips degrees below the horizontal."""
    azimuth, dip = np.radians(azimuths), np.radians(dips)
    return np.column_stack([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), -np.sin(dip)])


def desurvey(stations: Array, headings: Array, depths: Array) -> Array:
    """[depth, 3] from the collar. Circular arcs join the rising `stations`; beyond them the hole runs straight."""
    if stations[0] > 0:
        stations, headings = np.r_[0, stations], np.vstack([headings[:1], headings])
    ends, lengths = np.vstack([headings[1:], headings[-1:]]), np.r_[np.diff(stations), 1]
    steps = _along_arcs(headings, ends, lengths, lengths)
    arc = np.maximum(np.searchsorted(stations, depths, side="right") - 1, 0)
    starts = np.cumsum(steps, axis=0) - steps
    return starts[arc] + _along_arcs(headings[arc], ends[arc], lengths[arc], depths - stations[arc])


def _along_arcs(first: Array, last: Array, lengths: Array, gone: Array) -> Array:
    """The way made good after `gone` along arcs that turn from one heading to another."""
    cosine = (first * last).sum(axis=1, keepdims=True)
    inward = last - cosine * first
    sine = np.linalg.norm(inward, axis=1, keepdims=True)
    turned = np.where(sine > 1e-12, np.arctan2(sine, cosine), 0) * (gone / lengths)[:, None]
    ahead, aside = np.sinc(turned / np.pi), np.sin(turned / 2) * np.sinc(turned / (2 * np.pi))
    return gone[:, None] * (ahead * first + aside * inward / np.maximum(sine, 1e-12))


def composite(starts: Array, ends: Array, grades: Array, length: float) -> tuple[Array, Array]:
    """Cut a run of intervals into equal parts near `length`: their middles, and their grades [part, variable].

    A grade is the mean by length of what was assayed. It is NaN if that is less than half the part.
    """
    edges = np.linspace(starts[0], ends[-1], max(round((ends[-1] - starts[0]) / length), 1) + 1)
    shared = np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts)
    shared[shared < 1e-9 * length] = 0
    assayed = shared @ ~np.isnan(grades)
    means = shared @ np.nan_to_num(grades) / np.where(assayed >= 0.4999 * (edges[1] - edges[0]), assayed, np.nan)
    return (edges[1:] + edges[:-1]) / 2, means
