"""Readings as a sum over elements of gain × state, and the fit of both.

The states' errors have one set of coefficients that all channels share, and a smaller set for
each channel. Gauss-Newton steps fit them, and after each step MacKay's rule moves every prior
width, and the noise, towards the greatest evidence.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from ..array.states import Indices, Mask
from ..geometry import Complex, Real, squares
from .elements import OUTLIER
from .retrieval import LENGTHS
from .state_features import NARROW, Part

# tests/benchmarks/states.py would notice a change to any of these.
MOST_UNKNOWNS = 3000  # in one step, whose time grows as the square of this
MOST_SLOPES = 4e7  # readings times unknowns, of which a step holds two tables in memory
MANY_SLOPES = 4e6  # from here on they are kept in single precision, which is over twice as quick
PER_READING = 2  # more coefficients of one kind could not be told apart
UNSEEN = 0.03  # a shape that the readings would narrow by less than this share is left out
OWN_SHARE = 0.15  # of the common error, which is where the channels' own errors start
KINSHIP = 3.0  # channels' worth of say that a group has in the width of each channel's own shape
SETTLED = 0.01  # a step that changes the error on looks left out by a smaller share is the last
HIDE_EVERY = 8  # looks, of which one tests the fit: hiding more would make that fit worse
LEAST_NOISE = 1e-4  # of one element's amplitude: no reading is trusted without limit


class Block:
    """Coefficients with Gaussian priors about zero: a column for each shape, in 1 or N rows."""

    def __init__(self, widths: Real | float, groups: Indices, rows: int = 1) -> None:
        self.values, self.groups = np.zeros((rows, len(groups))), groups
        self.variances = np.broadcast_to(widths, groups.shape) ** 2
        self.use(np.arange(len(groups)))

    def use(self, shapes: Indices) -> None:
        """Fit only these shapes from now on."""
        self.used = np.sort(shapes)
        self.values = self.values * np.isin(np.arange(len(self.groups)), shapes)
        self.widths = np.sqrt(self.variances[self.used])

    def shaped(self, flat: Real) -> Real:
        """(..., rows, used shapes) from an axis that has one entry for each unknown."""
        return flat.reshape(*flat.shape[:-1], len(self.values), len(self.used))

    def learn(self, determined: Real) -> None:
        """From the share of each unknown that the readings, and not the prior, determine."""
        groups, before = self.groups[self.used], self.variances[self.used]
        square = squares(self.values[:, self.used]).sum(axis=0)
        count = self.shaped(determined).sum(axis=0)
        after = np.bincount(groups, square)[groups] / np.bincount(groups, count)[groups]
        if (rows := len(self.values)) > 1:  # then each shape has enough values for its own width
            after = (rows * square / count + KINSHIP * after) / (rows + KINSHIP)
        self.variances[self.used] = after.clip(before / 10, before * 10).clip(1e-12, 4)


class StateModel:
    """Amplitudes are in units of a typical element's.

    Args:
        slots: (2, L, N) each element's phase slot and gain slot in each look.
        readings: (L,) complex fields, or real amplitudes.
        start: (N + 1,) the gains and the leak.
        slope: of the states' phase error, to start from, in radians from the middle to an end.
    """

    def __init__(
        self, part: Part, slots: Indices, readings: Complex | Real, start: Complex, slope: float
    ) -> None:
        self.part, self.slots, self.readings = part, slots, readings
        count, self.with_phase = len(start) - 1, np.iscomplexobj(readings)
        self.elements = np.arange(count)
        # The slot that each element really takes, when it is asked for each. Faults change it.
        self.reached = np.tile(np.arange(len(part.codes)), (count, 1))
        self._slots = slots
        self.shapes, widths, groups = part.features
        self.own_shapes = self.shapes
        self._top = np.sort(squares(readings))[-2]  # the strongest may be a glitch
        self._drift = legvander(np.linspace(-1, 1, len(readings)), 3)[:, 1:]
        self._frame = np.exp(-1j * np.angle(readings))

        self.gain = Block(3.0, np.zeros(2 * count, int))  # real parts, then imaginary
        self.stray = Block(0.5, np.array([0, 0, 1]))  # the leak, and the amplitude of the floor
        self.meter = Block(0.03, np.repeat(np.arange(3), [4, 3, 3]))  # bends, and two drifts
        self.joint = Block(NARROW, np.repeat(np.arange(2), 8))
        self.common, self.own = Block(widths, groups), Block(widths, groups, count)
        self.gain.values[0] = np.append(start[:-1].real, start[:-1].imag)
        self.stray.values[0] = start[-1].real, start[-1].imag, 0.0 if self.with_phase else 0.2
        self.common.values[0, 0] = slope
        self.own.use(np.arange(0))
        # A variance is a·the reading's power + b·the power of its terms + c; for S21, twice over.
        self.noise_law = np.tile([0.01, 0.03, 0.003], (1 + self.with_phase, 1))
        self.kept = np.ones(len(readings) * len(self.noise_law), bool)
        self._variance, self._hidden = np.full(len(self.kept), 1e-3), ~self.kept
        self.left_out = np.inf  # the rms error on a look left out, as a share of a usual reading

    @property
    def gains(self) -> Complex:
        """(N,) what each element's states multiply."""
        return np.asarray([1, 1j] @ self.gain.values.reshape(2, -1))

    def departures(self, own: bool = True) -> Complex:
        """(N, P + G) the logarithm of each slot's error, faults aside."""
        return self.common.values @ self.shapes.T + own * self.own.values @ self.own_shapes.T

    def table(self, own: bool = True) -> Complex:
        """(N, P + G) each slot's factor, were there no faults."""
        return np.asarray(self.part.nominal * np.exp(self.departures(own)))

    def joint_table(self) -> Complex:
        """(G, P) the factor that needs both states."""
        of_gain, of_phase = self.part.joint_features
        errors = of_gain @ self.joint.values.reshape(2, -1) @ of_phase.T
        return np.asarray(self.part.joint * np.exp(errors))

    def bends(self, power: Real) -> Real:
        """(L, 4) ways for a meter to compress: softly, sooner, at a knee, or by a wrong law."""
        level = power[:, None] / self._top
        return np.asarray(-np.log1p((level * [0.25, 1, 1, 100]) ** [1, 1, 4, 1]) / [1, 2, 4, 16])

    def settle(self, steps: int) -> None:
        """Take steps until they stop helping, but at most so many."""
        for step in range(steps):
            before = self.left_out
            self._step()
            if step > 1 and abs(before - self.left_out) < SETTLED * before:
                break

    def validate(self, steps: int) -> float:
        """Fit without some looks, and give the error on those, measured as `left_out` is."""
        looks = np.arange(len(self.readings)) % HIDE_EVERY == 0
        self._hidden = hidden = np.tile(looks, len(self.noise_law))
        self.settle(steps)
        self._hidden = np.zeros_like(hidden)
        return self._error(self._predict(), hidden & self.kept)

    def forbid_a_leak(self) -> None:
        """Leave it to the states to explain the readings."""
        self.stray.use(np.array([2]))
        self.common.variances = np.maximum(self.common.variances, self.part.features[1] ** 2)
        self.common.use(np.arange(len(self.common.groups)))

    def free_the_channels(self) -> None:
        """Give each channel errors of its own: more or less of the common ones, or others."""
        common, is_phase = self.common, self.part.is_phase[:, None]
        curve = self.shapes @ common.values.T
        curves = np.hstack([curve.real, 1j * curve.imag])
        self.own_shapes = np.hstack([self.shapes, curves * is_phase, curves * ~is_phase])
        # The channels' differences may have hidden a small common error, which gets another try.
        common.variances = np.maximum(common.variances, (self.part.features[1] / 15) ** 2)
        common.use(np.arange(len(common.groups)))
        widths = np.sqrt(np.append(common.variances + common.values[0] ** 2, np.ones(4)))
        groups = np.append(common.groups, common.groups[-1] + 1 + np.arange(4))
        self.own = Block(OWN_SHARE * widths, groups, len(self.elements))

    def rewire(self, element: int, reached: Indices, gain: complex) -> None:
        """Start one element afresh, with other faults."""
        self.reached[element], self.own.values[element] = reached, 0
        self.gain.values[0, element :: len(self.elements)] = gain.real, gain.imag

    def rows(self, changes: Complex) -> Real:
        """How (L, K) changes of the field change the readings, in standard deviations."""
        return np.asarray(self._parts(changes * self._turn[:, None]) * self._trust[:, None])

    def support(self, rows: Real, elements: Indices) -> Real:
        """The log of the odds for each column of `rows`, a change to one element and its gain.

        All other coefficients may move to make up for the change.
        """
        mimicked = self._root @ (self._jacobian.T @ rows.astype(self._jacobian.dtype))
        held = np.linalg.qr(self._root.T[np.c_[elements, elements + len(self.elements)]].mT)[0]
        left = squares(rows).sum(axis=0) - squares(mimicked).sum(axis=0)
        left += squares(mimicked.T[:, None] @ held).sum(axis=(1, 2))
        return np.asarray(self.errors @ rows - left / 2)

    def spread(self, block: Block) -> Real:
        """(M, rows, used shapes), whose product with itself is the block's covariance."""
        return np.asarray(block.shaped(self._root[:, self._spans()[block]]) * block.widths)

    def _spans(self) -> dict[Block, slice]:
        blocks = self.gain, self.stray, self.meter, self.joint, self.common, self.own
        ends = np.cumsum([0] + [len(each.values) * len(each.used) for each in blocks])
        return {block: slice(*ends[at : at + 2]) for at, block in enumerate(blocks)}

    def _parts(self, values: Complex) -> Real:
        """With S21, along each reading and then across it, since these are not equally noisy."""
        return np.concatenate([values.real, values.imag]) if self.with_phase else values.real

    def _predict(self) -> Real:
        """Work out each look from the coefficients, and give the misfit."""
        phase, gain = self._slots
        table, joint = self.table(), self.joint_table()
        self._terms = table[self.elements, phase] * table[self.elements, gain]
        self._terms *= joint[gain - joint.shape[1], phase]
        *leak, floor = self.stray.values[0]
        self.field = field = self._terms @ self.gains + complex(*leak)
        self._heard = squares(field) + floor**2 + 1e-12
        self._meter_shapes = np.hstack([self.bends(squares(field)), self._drift, 1j * self._drift])
        meter = np.exp(self._meter_shapes @ self.meter.values[0])
        self._predicted = field * meter if self.with_phase else np.sqrt(self._heard) * abs(meter)
        return self._parts((self.readings - self._predicted) * self._frame)

    def _linearise(self) -> Real:
        """Keep the Jacobian, in units of noise and of prior widths, and give the noise's basis."""
        fields, field, power = self._terms * self.gains, self.field, squares(self._predicted)
        basis = np.column_stack([power, squares(fields).sum(axis=1), np.ones_like(power)])
        self._variance = (self.noise_law @ basis.T).ravel() + LEAST_NOISE**2
        self._turn = self._predicted * field.conj() / self._heard * self._frame
        self._trust = 1 / np.sqrt(self._variance)
        by_slot = np.zeros((len(field), len(self.shapes)), complex)
        for slots in self._slots:
            np.add.at(by_slot, (np.arange(len(field))[:, None], slots), fields)
        (phase, gain), (of_gain, of_phase) = self._slots, self.part.joint_features
        joint = (of_gain[gain - len(of_phase)] * fields[..., None]).mT @ of_phase[phase]
        floor = field / self._heard * self.stray.values[0, 2]
        changes = {
            self.gain: np.hstack([self._terms, 1j * self._terms]),
            self.stray: np.column_stack(np.broadcast_arrays(1, 1j, floor))[:, self.stray.used],
            self.meter: field[:, None] * self._meter_shapes,
            self.joint: joint.reshape(len(field), -1),
            self.common: by_slot @ self.shapes[:, self.common.used],
        }
        spans = self._spans()
        size = len(self.kept), spans[self.own].stop
        self._jacobian = np.empty(size, np.float32 if size[0] * size[1] > MANY_SLOPES else float)
        for block, change in changes.items():
            self._jacobian[:, spans[block]] = self.rows(change) * block.widths
        owns = self.own.shaped(self._jacobian[:, spans[self.own]])
        shapes = self.own_shapes[:, self.own.used] * self.own.widths
        for n in self.elements if shapes.size else ():
            owns[:, n] = self.rows(fields[:, n, None] * (shapes[phase[:, n]] + shapes[gain[:, n]]))
        return basis

    def _step(self) -> None:
        from scipy.linalg import blas, cholesky, lapack

        self._jacobian = self._root = np.empty((0, 0))  # free the last step's memory
        self._prune()
        self._slots = self.reached[self.elements, self.slots]
        misfit, basis = self._predict(), self._linearise()
        fitted = self.kept & ~self._hidden
        aside, self._trust = self._jacobian[~fitted], self._trust * fitted
        self._jacobian[~fitted] = 0
        information = (self._jacobian.T @ self._jacobian).astype(float)
        information.flat[:: len(information) + 1] *= 1 + 100 * np.finfo(self._jacobian.dtype).eps
        information.flat[:: len(information) + 1] += 1
        lower = cholesky(information.T, lower=True, overwrite_a=True, check_finite=False)
        self._root = root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        misfit = self._descend(misfit)
        spread = blas.strmm(1.0, root, self._jacobian.T, lower=True)  # single precision will do
        # The fit pulls a reading's residual in, and adds its own error to one that it lacks.
        share = np.maximum(1 - np.einsum("ij,ij->j", spread, spread), 1e-6)
        share[~fitted] += squares(aside @ root.T).sum(axis=1)
        self._learn_noise(misfit, share, basis, fitted)
        determined = (1 - np.einsum("ij,ij->j", root, root)).clip(1e-9)
        for block, span in list(self._spans().items())[1:]:
            block.learn(determined[span])

    def _descend(self, misfit: Real) -> Real:
        """One step, shortened until it helps. Gives the misfit that is left."""
        spans, errors = self._spans(), misfit * self._trust
        start = np.concatenate([(each.values[:, each.used] / each.widths).flat for each in spans])
        step = self._root.T @ (
            self._root @ (errors.astype(self._jacobian.dtype) @ self._jacobian - start)
        )
        for length in (*LENGTHS, 0):
            moved = start + length * step
            for block, span in spans.items():
                block.values[:, block.used] = block.shaped(moved[span]) * block.widths
            self.errors = (misfit := self._predict()) * self._trust
            if self.errors @ self.errors + moved @ moved <= errors @ errors + start @ start:
                break
        return misfit

    def _learn_noise(self, misfit: Real, share: Real, basis: Real, fitted: Mask) -> None:
        """`share` is each residual's variance over that of the noise."""
        scores = np.abs(misfit) / np.sqrt(share * self._variance)
        self.kept = scores <= OUTLIER * max(np.quantile(scores, 0.683), 1)
        fitted = fitted & self.kept
        for _ in range(3):
            variance = (self.noise_law @ basis.T).ravel() + LEAST_NOISE**2
            seen, due = (
                (fitted * each).reshape(len(self.noise_law), -1) @ basis
                for each in (misfit**2 / variance**2, share / variance)
            )
            self.noise_law = self.noise_law * (seen / due).clip(0.1, 10)
        self.left_out = self._error(misfit / share, fitted)

    def _error(self, misfit: Real, rows: Mask) -> float:
        """Looks near the peak do not count, as they would outweigh all the others."""
        power = np.tile(squares(self.readings), len(self.noise_law))
        usual = rows & (power < 8 * np.median(power))
        return float(np.sqrt(squares(misfit)[usual].sum() / power[usual].sum()))

    def _prune(self) -> None:
        """Leave out the shapes that the readings cannot see, and the least seen of too many."""
        count, is_phase = len(self.elements), self.part.is_phase
        room = min(MOST_UNKNOWNS, MOST_SLOPES / len(self.kept)) - 2 * count
        for block, shapes in ((self.common, self.shapes), (self.own, self.own_shapes)):
            rows = len(block.values)
            power = squares(shapes[is_phase]).mean(axis=0) + squares(shapes[~is_phase]).mean(axis=0)
            seen = (
                (block.variances * power)[block.used] * np.sum(0.5 / self._variance) * count / rows
            )
            most = int(np.clip(room, 100 * (rows == 1), PER_READING * len(self.kept)) // rows)
            block.use(block.used[np.argsort(-seen)[: min(most, np.sum(seen > UNSEEN))]])
            room -= len(block.used)
        for block in (self.stray, self.meter, self.joint):
            block.use(block.used)
