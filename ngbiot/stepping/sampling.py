"""Times at which to sample the signals so that no jump or pulse lies between two of them.

A narrow feature shows in an argument that is itself wide: `exp(-((t - 5) / 1e-6) ** 2)` peaks
where a parabola does. So the samples close in on the marks and the extremes of each argument.
"""

from __future__ import annotations

import numpy as np

from ngbiot.stepping.signals import Marks, Signals

_MOST_ROUNDS = 70
_MOST_SAMPLES = 400_000


@np.errstate(all="ignore")
def sampled(
    signals: Signals, start: float, end: float, count: int, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the signals' row at each. An argument with over `most` marks is left out."""
    edge = 0.25 ** np.arange(1, 8) / count
    shares = np.concatenate([np.linspace(0, 1, count + 1), edge, 1 - edge])
    times = np.unique(start + (end - start) * shares)
    table = signals(times)
    finest = 4 * np.spacing(max(abs(start), abs(end)))
    # Equal arguments occur many times in one expression.
    distinct = {
        (id(marks), table[:, column].tobytes()): (column, marks)
        for column, marks in enumerate(signals.marks, signals.count)
    }
    watched = [
        (column, marks)
        for column, marks in distinct.values()
        if marks.listed is not None or abs(np.diff(marks.band(table[:, column]))).sum() <= most
    ]
    for _ in range(_MOST_ROUNDS):
        wanted = [np.zeros(0)]
        for column, marks in watched:
            wanted.append(_at_marks(times, table[:, column], marks, finest))
            if marks.peaks:
                wanted.append(_at_peaks(times, table[:, column], finest))
        new = np.setdiff1d(np.nan_to_num(np.concatenate(wanted), nan=start).clip(start, end), times)
        if not len(new) or len(times) + len(new) > _MOST_SAMPLES:
            break
        times, order = np.unique(np.concatenate([times, new]), return_index=True)
        table = np.vstack([table, signals(new)])[order]
    return times, table


def _at_marks(times: np.ndarray, values: np.ndarray, marks: Marks, finest: float) -> np.ndarray:
    """Where the argument should pass its marks. A sharp one is bracketed down to rounding."""
    bands = marks.band(values)
    counts = abs(np.diff(bands)) * (np.diff(times) > 2.5 * finest)
    if not marks.sharp and marks.listed is None:
        counts *= abs(np.diff(values)) > 0.1 * marks.spacing
    if not 0 < counts.sum() <= _MOST_SAMPLES:
        return np.zeros(0)
    left = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(left)) - np.repeat(np.cumsum(counts) - counts, counts)
    mark = marks.at(np.minimum(bands[left], bands[left + 1]) + within)
    share = (mark - values[left]) / (values[left + 1] - values[left])
    width = times[left + 1] - times[left]
    guess, middle = times[left] + share * width, times[left] + width / 2
    if marks.sharp:
        return np.concatenate([guess - finest, guess + finest, middle])
    # Near enough is where no sample could be much nearer.
    miss = np.minimum(abs(mark - values[left]), abs(mark - values[left + 1]))
    gap = marks.spacing if marks.listed is None else _gaps(marks.listed, mark)
    far = miss > np.maximum(1e-4 * gap, 8 * np.spacing(abs(mark)))
    return np.concatenate([guess[far], middle[far & (counts[left] == 1)]])


def _gaps(listed: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The distance from each of some marks to the next nearest."""
    gaps, places = np.diff(listed, prepend=-np.inf, append=np.inf), np.searchsorted(listed, marks)
    return np.asarray(np.minimum(gaps[places], gaps[places + 1]))


def _at_peaks(times: np.ndarray, values: np.ndarray, finest: float) -> np.ndarray:
    """Around each extreme whose height is in doubt: a parabola's vertex, and the midpoints."""
    rises, widths = np.diff(values), np.diff(times)
    drop = np.maximum(abs(rises[:-1]), abs(rises[1:]))
    turns = (np.sign(rises[:-1]) != np.sign(rises[1:])) & (rises[:-1] != 0)
    # Between two equal samples there is a peak only if the argument then turns back.
    turns &= (rises[1:] != 0) | (np.append(rises[2:], 0) * rises[:-1] < 0)
    at = np.flatnonzero(
        turns
        & (drop > 1e-2 * np.minimum(abs(values[1:-1]), 1))
        & (np.minimum(widths[:-1], widths[1:]) > 2.5 * finest)
    )
    before, after = times[at] + widths[at] / 2, times[at + 1] + widths[at + 1] / 2
    up, down = rises[at] / widths[at], rises[at + 1] / widths[at + 1]
    vertex = before + (after - before) * up / (up - down)
    apart = abs(vertex - times[at + 1]) > 0.05 * np.minimum(widths[at], widths[at + 1])
    return np.concatenate([before, after, vertex[apart]])
