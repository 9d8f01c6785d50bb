"""One Monte Carlo trial of a study. Fading channels are the paper's: 4×4, four fades a look."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ...drivers.sim.channels import nyc, single_path
from ...estimators import FieldOfView, beam_power, estimate, grid_positions, loss_db
from ...estimators.array.states import StateTable
from ...estimators.geometry import Complex, Real
from ...sequences import AdaptiveSearch, Sequence, random_directions
from ...sequences.baselines import Bisection, DftSweep, OneAtATime
from .steady import BENCHES

POSITIONS = grid_positions(4, 4)
DIVERSITY = 4
CHANNELS = {"single_path": single_path, "nyc": nyc}

MU_LOOKS, MUS, ITERATIONS = 50, (0.0, 0.5, 1.0), (5, 10, 20, 50, 100, 200)

PHASE_STEPS = 64  # of the searches
SEARCH_LOOKS = (4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64)
ADAPTIVE_LOOKS = 24  # it is done long before, and its looks are the dearest to simulate
STEADY_BENCHES, STEADY_ADAPTIVE_LOOKS = ("25_deg", "any_phases"), 32


class CurvePoint(NamedTuple):
    """Where on which curve a loss belongs."""

    part: str
    channel: str
    method: str
    looks: int
    mu: float = 0.0
    iterations: int | None = None


Losses = Iterator[tuple[CurvePoint, float]]


@dataclass(frozen=True)
class Design:
    seed: int
    parts: tuple[str, ...]
    methods: tuple[str, ...]
    looks: tuple[int, ...]
    snr_db: float

    def trial(self, number: int) -> dict[CurvePoint, float]:
        """Losses in dB. They depend on the seed and the number alone, not on what else is run."""
        return {point: loss for part in self.parts for point, loss in PARTS[part](self, number)}


class _Channel:
    """One drawn channel. Every method meets it, with the same fades, so comparisons are paired."""

    def __init__(self, design: Design, number: int, name: str) -> None:
        self.design, self.name, self.noise = design, name, 10 ** (-design.snr_db / 10)
        key = np.random.SeedSequence(design.seed, spawn_key=(number, list(CHANNELS).index(name)))
        paths, self._fading_seed, self.look_seed = key.generate_state(3, np.uint64).tolist()
        self.covariance = CHANNELS[name](np.random.default_rng(paths)).covariance(POSITIONS)

    def readings(self, sequence: Sequence, stepped: bool) -> Iterator[tuple[Complex, float]]:
        rng = np.random.default_rng(self._fading_seed)
        while True:
            look = sequence.ask()
            if stepped:
                look = np.abs(look) * StateTable.ideal(PHASE_STEPS).along(np.angle(look))
            mean = float(beam_power(self.covariance, look)) + self.noise
            sequence.tell(look, power := rng.gamma(DIVERSITY, mean / DIVERSITY))
            yield look, power

    def sweep(self, looks: int, stepped: bool = False) -> tuple[Complex, Real]:
        """The paper's random directions, and their readings."""
        sequence = random_directions(POSITIONS, seed=self.look_seed, field_of_view=FieldOfView())
        weights, power = zip(*islice(self.readings(sequence, stepped), looks), strict=True)
        return np.array(weights), np.array(power)

    def loss_db(self, point: CurvePoint, method: str, weights: Complex, power: Real) -> float:
        found = estimate(
            weights[: point.looks],
            power[: point.looks],
            method,
            noise=self.noise,
            diversity=DIVERSITY,
            positions=POSITIONS,
            mu=point.mu,
            iterations=point.iterations,
        )
        return loss_db(self.covariance, found.beam)


def _methods(channel: _Channel) -> Losses:
    sweep = channel.sweep(max(channel.design.looks))
    for method in channel.design.methods:
        for looks in channel.design.looks:
            point = CurvePoint("methods", channel.name, method, looks)
            yield point, channel.loss_db(point, method, *sweep)


def _mu(channel: _Channel) -> Losses:
    if channel.name == "single_path":
        sweep = channel.sweep(MU_LOOKS)
        for mu in MUS:
            for iterations in ITERATIONS:
                point = CurvePoint("mu", channel.name, "algorithm_1", MU_LOOKS, mu, iterations)
                yield point, channel.loss_db(point, point.method, *sweep)


def _search(channel: _Channel) -> Losses:
    adaptive = AdaptiveSearch(
        POSITIONS,
        noise=channel.noise,
        diversity=DIVERSITY,
        seed=channel.look_seed,
        phase_steps=PHASE_STEPS,
    )
    for looks, _ in enumerate(islice(channel.readings(adaptive, True), ADAPTIVE_LOOKS), 1):
        if looks in SEARCH_LOOKS:
            loss = loss_db(channel.covariance, adaptive.estimate().beam)
            yield CurvePoint("search", channel.name, "adaptive", looks), loss
    for name, rival in (("bisection", Bisection(POSITIONS)), ("dft_sweep", DftSweep(POSITIONS))):
        for looks, _ in enumerate(islice(channel.readings(rival, True), max(SEARCH_LOOKS)), 1):
            if looks in SEARCH_LOOKS:
                loss = loss_db(channel.covariance, rival.beam)
                yield CurvePoint("search", channel.name, name, looks), loss
    sweep = channel.sweep(max(SEARCH_LOOKS), stepped=True)
    for looks in SEARCH_LOOKS:
        point = CurvePoint("search", channel.name, "random_looks", looks)
        yield point, channel.loss_db(point, "angular_ml", *sweep)


def _steady(design: Design, number: int) -> Losses:
    for name in STEADY_BENCHES:
        bench = BENCHES[name]
        trial = bench.draw(np.random.default_rng([design.seed, number]))
        adaptive = AdaptiveSearch(
            POSITIONS,
            scatter_db=bench.scatter_db,
            phase_steps=bench.phase_steps,
            seed=trial.seed + 1,
        )
        for looks in islice(trial.looks(adaptive), STEADY_ADAPTIVE_LOOKS):
            if looks in SEARCH_LOOKS:
                loss = trial.loss_db(adaptive.estimate().beam)
                yield CurvePoint("steady", name, "adaptive", looks), loss
        rival = OneAtATime(len(POSITIONS))
        for looks in islice(trial.looks(rival), max(SEARCH_LOOKS)):
            if looks in SEARCH_LOOKS:
                yield CurvePoint("steady", name, "one_at_a_time", looks), trial.loss_db(rival.beam)


def _on_each_channel(part: Callable[[_Channel], Losses]) -> Callable[[Design, int], Losses]:
    return lambda design, number: chain(
        *(part(_Channel(design, number, name)) for name in CHANNELS)
    )


PARTS = {
    "methods": _on_each_channel(_methods),
    "mu": _on_each_channel(_mu),
    "search": _on_each_channel(_search),
    "steady": _steady,
}
