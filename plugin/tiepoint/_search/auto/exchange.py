"""Branch exchange with kicks on the fast model's losses, by pivoting on the loop currents."""

import copy
from collections.abc import Callable

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._topology.graph import Topology
from .estimate import Estimate

_CARRIES = 0.2
"""Least determinant, per unit, with which a tie can take over all of a switch's current."""
_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3)) / np.sqrt(3)


class Tableau:
    """One topology, and how losses and switch currents answer currents x through its open switches.

    Currents are `amps + shares @ x`; cost is `cost + 2 Re(slope^H x) + x^H curvature x`, summed over steps. An exchange
    is a low-rank update, and every possible one is rated in a few array operations.
    """

    def __init__(self, estimate: Estimate, opened: Topology) -> None:
        response = estimate.response
        self._region, self._poles, self._width = response.region, response.pole_count, response.width
        self._outside = opened.difference(response.region)
        self.ties = sorted(response.position[s] for s in opened - self._outside)
        self.on_loop = np.zeros((len(self._region), len(self.ties)), dtype=bool)
        loops = estimate.problem.layout.graph.fundamental_loops(opened)
        for k, tie in enumerate(self.ties):
            self.on_loop[[response.position[s] for s in loops[self._region[tie]] if s in response.position], k] = True

        # Currents are scaled by the step's weight, and by their base voltage so as to pass a transformer unchanged.
        gaps, base = response.gaps_of([opened])[0], response.gap_base_v
        per_amp = np.linalg.inv(response.gap_amps[np.ix_(gaps, gaps)])
        volts, weight = -per_amp @ estimate.gap_amps[gaps], np.sqrt(estimate.per_kw)
        per_amp /= base[gaps]
        loss_kw = response.loss_kw[np.ix_(gaps, gaps)]
        self.amps = base[:, None] * (estimate.gap_amps + response.gap_amps[:, gaps] @ volts) * weight
        self.shares = base[:, None] * (response.gap_amps[:, gaps] @ per_amp)
        self.slope = per_amp.conj().T @ (estimate.linear[gaps] + loss_kw @ volts) * weight
        self.curvature = per_amp.conj().T @ loss_kw @ per_amp
        form = (volts.conj() * (2 * estimate.linear[gaps] + loss_kw @ volts)).real.sum(axis=0)
        self.cost = float(estimate.constant.sum() + estimate.per_kw @ form)
        self._keep_positive_sequence_if_balanced()

    def _keep_positive_sequence_if_balanced(self) -> None:
        """A ninth of the work, and no matrices to invert."""
        if self._width != 3:
            return

        def rows(matrix: Complexes) -> Complexes:
            return _POSITIVE_SEQUENCE.conj() @ matrix.reshape(-1, 3, matrix.shape[1])

        def both(matrix: Complexes) -> Complexes:
            return rows(matrix).reshape(len(matrix) // 3, -1, 3) @ _POSITIVE_SEQUENCE

        if (self._poles == 3).all() and np.linalg.norm(rows(self.amps)) > (1 - 1e-6) * np.linalg.norm(self.amps):
            self.amps, self.slope, self._width = rows(self.amps), rows(self.slope), 1
            self.shares, self.curvature = both(self.shares), both(self.curvature)

    @property
    def opened(self) -> Topology:
        return self._outside.union([self._region[tie] for tie in self.ties])

    def after(self, switch: int, loop: int) -> Topology:
        return self.opened - {self._region[self.ties[loop]]} | {self._region[switch]}

    def _blocks(self, switches: Ints, loops: Ints) -> Complexes:
        """Each switch's share of its loop's current, with ones where a switch has fewer poles than the widest."""
        width = self._width
        blocks = self.shares.reshape(len(self._region), width, -1, width)[switches, :, loops, :]
        return blocks + np.eye(width) * (np.arange(width) >= self._poles[switches, None])[:, None, :]

    def exchanges(self) -> tuple[Ints, Ints, Floats]:
        """Each switch that could open, the loop whose tie would close, and the change in cost."""
        switches, loops = np.nonzero(self.on_loop)
        if self._width == 1:
            share = self.shares[switches, loops]
            carries = np.abs(share) > _CARRIES
            switches, loops = switches[carries], loops[carries]
            x = -self.amps[switches] / share[carries, None]
            pull = 2 * self.slope[loops] + self.curvature[loops, loops, None] * x
            return switches, loops, (x.conj() * pull).real.sum(axis=1)
        width, count = self._width, len(self.ties)
        blocks = self._blocks(switches, loops)
        carries = (self._poles[switches] == self._poles[self.ties][loops]) & (np.abs(np.linalg.det(blocks)) > _CARRIES)
        switches, loops = switches[carries], loops[carries]
        x = np.linalg.solve(blocks[carries], -self.amps.reshape(len(self._region), width, -1)[switches])
        own = self.curvature.reshape(count, width, count, width)[loops, :, loops, :]
        pull = 2 * self.slope.reshape(count, width, -1)[loops] + own @ x
        return switches, loops, (x.conj() * pull).real.sum(axis=(1, 2))

    def pivot(self, switch: int, loop: int, change: float) -> "Tableau":
        """The tableau after an exchange: the opened switch's current becomes the loop's variable."""
        width = self._width
        row, column = slice(switch * width, (switch + 1) * width), slice(loop * width, (loop + 1) * width)
        if width == 1:
            inverse = 1 / self.shares[row, column]
        else:
            inverse = np.linalg.inv(self._blocks(np.array([switch]), np.array([loop]))[0])
        x, update = -inverse @ self.amps[row], -inverse @ self.shares[row]
        update[:, column] += inverse
        if self._poles[switch] < width:  # padding is no variable, and must not become one
            update[self._poles[switch] :] = 0
        new = copy.copy(self)
        new.amps = self.amps + self.shares[:, column] @ x
        new.shares = self.shares + self.shares[:, column] @ update
        slope = self.slope + self.curvature[:, column] @ x
        new.slope = slope + update.conj().T @ slope[column]
        half = self.curvature + self.curvature[:, column] @ update
        new.curvature = half + update.conj().T @ half[column]
        members = self.on_loop[:, loop].copy()
        members[self.ties[loop]] = True
        new.on_loop = self.on_loop ^ (members[:, None] & self.on_loop[switch])
        members[switch] = False
        new.on_loop[:, loop] = members
        new.ties = [*self.ties[:loop], switch, *self.ties[loop + 1 :]]
        new.cost = self.cost + change
        return new


class Explorer:
    """Collects every topology that its descents pass, with the tableau's cost."""

    def __init__(self, is_valid: Callable[[Topology], bool] | None, rng: np.random.Generator, scale: float) -> None:
        self._is_valid, self._rng = is_valid, rng
        self._least_gain, self._nearly = 1e-8 * scale, 1e-3 * scale
        self.seen: dict[Topology, float] = {}

    def _first_valid(self, tableau: Tableau, moves: tuple[Ints, Ints, Floats], order: Ints) -> Tableau | None:
        switches, loops, changes = moves
        for k in order:
            if self._is_valid is None or self._is_valid(tableau.after(switches[k], loops[k])):
                return tableau.pivot(int(switches[k]), int(loops[k]), changes[k])
        return None

    def descend(self, tableau: Tableau) -> Tableau:
        """Steepest descent, which stops early on meeting an earlier one."""
        while (opened := tableau.opened) not in self.seen:
            self.seen[opened] = tableau.cost
            moves = tableau.exchanges()
            gains = np.flatnonzero(moves[2] < -self._least_gain)
            tableau = self._first_valid(tableau, moves, gains[np.argsort(moves[2][gains])]) or tableau
        return tableau

    def kick(self, tableau: Tableau, kicks: int, check_time: Callable[[], None]) -> Tableau:
        """A few random exchanges on loops that touch each other, then a descent; on from there if nearly best."""
        best = base = self.descend(tableau)
        for _ in range(kicks):
            check_time()
            trial, near = base, np.ones(len(best.ties), dtype=bool)
            for step in range(self._rng.integers(2, 6)):
                moves = trial.exchanges()
                order = self._rng.permutation(np.flatnonzero(near[moves[1]]))
                if len(order):
                    touching = trial.on_loop[:, moves[1][order[0]]] @ trial.on_loop
                    near = near | touching if step else touching
                trial = self._first_valid(trial, moves, order) or trial
            trial = self.descend(trial)
            if trial.cost < best.cost + self._nearly:
                base, best = trial, min(best, trial, key=lambda tableau: tableau.cost)
        return best

    def lowest(self, count: int) -> list[Topology]:
        return sorted(self.seen, key=self.seen.__getitem__)[:count]
