"""Finds the alarms in a block of scored points: where each is raised, and where and why it ends.

Whether a signal raises an alarm depends on when the one before ended, so alarms are a chain. To follow them
in arrays all the same, every signal after a quiet spell is taken as a candidate and all are followed at once.
One that turns out to lie inside an earlier alarm is dropped.
"""

import math

import numpy as np

from spcflow.core.arrays import Ints, State, put_lanes, take_lanes
from spcflow.monitor.alarms import recovery
from spcflow.monitor.alarms.change_point import ChangePointEstimator, ChangePoints
from spcflow.monitor.alarms.recovery import Ending, RecoveryRule, Stretch
from spcflow.monitor.block import Places, ScoredPoints
from spcflow.monitor.state.table import StateTable

ALARM = recovery.TRACK | {"up": False, "since": 0, "of_spread": False, "usual": math.nan, "origin": 0}
"""`usual` is on the model's scale, and an integrated process has wandered since the index `origin`."""

_MOST_CELLS = 1 << 16


class Episodes:
    """The alarms of one block, as arrays with an entry for each, by lane and then by place.

    Beside the keys of `ALARM`, `alarms` has each one's `lane`; its `start`, -1 if it was open before the
    block; its `place`, the last that was followed; its `ending`; its first `size`; and the entry of its
    `parent`.
    """

    def __init__(
        self, points: ScoredPoints, estimator: ChangePointEstimator, constants: StateTable, rule: RecoveryRule
    ) -> None:
        self._points, self._estimator, self._constants, self._rule = points, estimator, constants, rule
        self.alarms: State = {}

    def find(self, lanes: Ints, standing: State, last_signal: Ints) -> None:
        """`lanes` have the `standing` alarms. `last_signal` is each lane's index of one before the block."""
        none = np.full(len(lanes), -1)
        self.alarms = standing | {"lane": lanes, "start": none, "place": none.copy(), "parent": none.copy()}
        self.alarms |= {"ending": np.zeros(len(lanes), np.int64), "size": np.full(len(lanes), np.nan)}
        self._add_candidates(lanes, standing["since_signal"], last_signal)
        last = self._points.shape[1] - 1
        while True:
            chain = self._chain()
            running = chain[(self.alarms["ending"][chain] == 0) & (self.alarms["place"][chain] < last)]
            if not len(running):
                break
            self._follow(running)
        self.alarms = take_lanes(self.alarms, chain)

    def _add_candidates(self, standing: Ints, since_signal: Ints, last_signal: Ints) -> None:
        points = self._points
        lanes, places = np.divmod(np.flatnonzero(points.signal), points.shape[1])
        if not len(lanes):
            return
        before = np.full(points.shape[0], -self._rule.spell - 1)
        before[standing] = -1 - since_signal
        first = np.diff(lanes, prepend=-1) != 0
        earlier = np.roll(places, 1)
        heads = places - np.where(first, before[lanes], earlier) > self._rule.spell
        at = lanes[heads], places[heads]
        after = np.where(first[heads], last_signal[at[0]], points.index[at[0], earlier[heads]])
        if len(after):
            self._add(at, self._estimator.estimate(points, at, after), np.full(len(after), -1))

    def _add(self, at: Places, changes: ChangePoints, parents: Ints, **inherited: np.ndarray) -> None:
        points, count = self._points, len(parents)
        sign, scale = np.where(changes.up, 1.0, -1.0), self._constants["scale"][points.rows[at[0]]]
        deviation = self._constants["deviation"][points.rows[at[0]]]
        unit = np.where(changes.of_spread, deviation * recovery.SIZE_DEVIATION / recovery.MEAN_SIZE, scale)
        size, z = (
            np.nan_to_num(sign * changes.size / unit),
            sign * (points.modelled[at] - changes.usual) / scale,
        )
        z = np.where(changes.of_spread, size, z)
        new: State = {key: np.full(count, default) for key, default in ALARM.items()}
        new |= {"lane": at[0], "start": at[1], "place": at[1], "parent": parents, "size": changes.size}
        new |= {"up": changes.up, "since": changes.since, "origin": changes.since, "usual": changes.usual}
        new |= {"of_spread": changes.of_spread, "ending": np.zeros(count, np.int64)}
        new |= {"level": recovery.compressed(np.where(np.abs(z - size) > 3, z, size)), "last": z, "total": z}
        new |= {"peak": size, "first_peak": size, "peak_value": sign * points.value[at]}
        error = np.where(changes.of_spread, recovery.SPAN**-0.5, self._constants["error"][points.rows[at[0]]])
        new["evidence"] = new["least_evidence"] = recovery.BENEFIT_OF_DOUBT * (
            size < recovery.CLEAR_STEP * error
        )
        self.alarms = {key: np.concatenate([self.alarms[key], new]) for key, new in (new | inherited).items()}

    def _chain(self) -> Ints:
        """The alarms that are real, if those still open end where they have been followed to."""
        alarms = self.alarms
        order = np.lexsort((alarms["start"], alarms["lane"]))
        overlaps = alarms["start"][order[1:]] <= alarms["place"][order[:-1]]
        if not (overlaps & (np.diff(alarms["lane"][order]) == 0)).any() and (alarms["parent"] < 0).all():
            return order
        chain: list[int] = []
        lane = covered = -1
        columns = (alarms[key][order].tolist() for key in ("lane", "start", "place", "parent"))
        for entry, own, start, place, parent in zip(order.tolist(), *columns, strict=True):
            if (own != lane or start > covered) if parent < 0 else parent == chain[-1]:
                chain.append(entry)
                lane, covered = own, place
        return np.array(chain, dtype=np.int64)

    def _follow(self, entries: Ints) -> None:
        """Through as many points as the oldest has lasted, so that a long alarm takes few rounds."""
        alarms = take_lanes(self.alarms, entries)
        left = self._points.shape[1] - 1 - alarms["place"]
        reach = max(
            min(int(alarms["points"].max()), _MOST_CELLS // len(entries)), min(self._rule.spell, 500) + 4
        )
        places, alarms["ending"] = self._rule.follow(alarms, self._stretch(alarms, np.minimum(left, reach)))
        alarms["place"] = alarms["place"] + 1 + places
        put_lanes(self.alarms, entries, alarms)
        if (superseded := alarms["ending"] == Ending.SUPERSEDED).any():
            self._add_successors(take_lanes(alarms, superseded), entries[superseded])

    def _stretch(self, alarms: State, length: Ints) -> Stretch:
        points, constants = self._points, self._constants
        places = alarms["place"][:, None] + np.minimum(np.arange(1, length.max() + 1), length[:, None])
        at, rows = (alarms["lane"][:, None], places), points.rows[alarms["lane"], None]
        sign, of_spread = np.where(alarms["up"], 1.0, -1.0)[:, None], alarms["of_spread"][:, None]
        wander = None
        if self._estimator.integrated:
            age = (points.index[at] - alarms["origin"][:, None]) / constants["hold"][rows] + 1
            wander = np.sqrt(np.maximum(constants["wander"][rows] + constants["growth"][rows] * age, 1.0))
        return Stretch(
            z=self.levels(alarms, at),
            residual=sign * points.residual[at],
            value=sign * points.value[at],
            signal=points.signal[at],
            length=length,
            of_spread=of_spread,
            span=np.where(of_spread, min(self._rule.spell, recovery.SPAN), constants["span"][rows]),
            error=np.where(of_spread, min(self._rule.spell, recovery.SPAN) ** -0.5, constants["error"][rows]),
            wander=wander,
        )

    def levels(self, alarms: State, at: Places) -> np.ndarray:
        """`z` at `[alarms, time]` places."""
        points = self._points
        z = (points.modelled[at] - alarms["usual"][:, None]) / self._constants["scale"][points.rows[at[0]]]
        if alarms["of_spread"].any():
            spread = (np.abs(points.residual[at]) - recovery.MEAN_SIZE) / recovery.SIZE_DEVIATION
            z = np.where(alarms["of_spread"][:, None], spread, z)
        return np.asarray(np.where(alarms["up"][:, None], z, -z))

    def _add_successors(self, ended: State, entries: Ints) -> None:
        """A new upset is measured from the same usual level, so that a full return ends it."""
        at, reversed_ = (ended["lane"], ended["place"]), ended["last"] < 0
        up = ended["up"] ^ reversed_
        changes = self._estimator.estimate_sequel(
            self._points, at, up, ended["of_spread"], ended["usual"], ended["other_side_run"] + 2
        )
        reversals = ended["reversals"] + reversed_
        self._add(at, changes, entries, origin=ended["origin"], reversals=reversals)
