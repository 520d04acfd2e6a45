"""The Viterbi algorithm over time, with a cost for each change of state and a least time between changes.

Each state keeps its cheapest path as a linked list of changes, so memory does not grow with the steps.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

State = TypeVar("State", bound=Hashable)

BEAM = 6  # a change is tried from only this many of the cheapest paths, which matters in a crowd
FORGET_S = 10.0  # a state that has been unavailable this long is dropped, unless its path is the cheapest


@dataclass(frozen=True, slots=True, eq=False)
class Run(Generic[State]):
    """The last stretch of a path, which is spent in one state."""

    state: State
    start_t: float
    before: "Run[State] | None"


@dataclass(frozen=True, slots=True)
class Column(Generic[State]):
    """The trellis at one time. Costs count from that of a state that has never been available."""

    t: float
    paths: dict[State, tuple[float, Run[State]]]  # the cheapest that ends in each state, and its cost
    sums: dict[State, float]  # the cost of having been in each state throughout


class Viterbi(Generic[State]):
    def __init__(self, t: float, min_run_s: float, change_cost: Callable[[State, State], float]) -> None:
        self._start_t = t
        self._min_run_s = min_run_s - 1e-6
        self._change_cost = change_cost
        self._available_t: dict[State, float] = {}
        # Back to the last time at which a run that is long enough by now could have begun.
        self._columns: deque[Column[State]] = deque([Column(t, {}, {})])

    def step(self, t: float, gains: Mapping[State, float]) -> None:
        """Add the time up to `t`, with each available state's gain for a second. Other states gain 0."""
        columns = self._columns
        last = columns[-1]
        self._available_t.update(dict.fromkeys(gains, t))
        now: Column[State] = Column(t, {}, {})
        for state in self._available_t:
            gain = (t - last.t) * gains.get(state, 0.0)
            cost, run = last.paths.get(state) or (0.0, Run(state, self._start_t, None))
            now.paths[state] = cost - gain, run
            now.sums[state] = last.sums.get(state, 0.0) - gain
        columns.append(now)
        while t - columns[1].t >= self._min_run_s:
            columns.popleft()
        if t - columns[0].t >= self._min_run_s:
            for cost, run in self._changes(columns[0]):
                if cost < now.paths[run.state][0]:
                    now.paths[run.state] = cost, run
        best = min(now.paths, key=lambda state: now.paths[state][0])
        for state, seen_t in list(self._available_t.items()):
            if t - seen_t > FORGET_S and state != best:
                del self._available_t[state]
                for column in columns:
                    column.sums.pop(state, None)

    def path(self, ended: bool) -> list[tuple[float, State]]:
        """The best path's states, each with its start. Until it has `ended`, its last run may be short."""
        paths = list(self._columns[-1].paths.values())
        if not ended:
            paths += [path for column in self._columns for path in self._changes(column)]
        run: Run[State] | None = min(paths, key=lambda path: path[0])[1]
        runs = []
        while run:
            runs.append((run.start_t, run.state))
            run = run.before
        return runs[::-1]

    def _changes(self, then: Column[State]) -> Iterator[tuple[float, Run[State]]]:
        """For each state, the cheapest path that changed to it at an earlier time and has stayed since."""
        if then.t - self._start_t < self._min_run_s:
            return
        cheapest = sorted(then.paths.values(), key=lambda path: path[0])[:BEAM]
        for state, total in self._columns[-1].sums.items():
            cost, before = min(
                ((cost + self._change_cost(run.state, state), run) for cost, run in cheapest),
                key=lambda path: path[0],
            )
            if before.state != state:
                yield cost + total - then.sums.get(state, 0.0), Run(state, then.t, before)
