"""What every estimator returns."""

from dataclasses import dataclass

import numpy as np

from .geometry import Complex, Real, beam_power

POOR_BOUND_DB = 3.0  # derived: a beam that may lose this much may be half a beamwidth off
# Above this many elements a whole eigendecomposition takes over a second. The steps trade time for
# accuracy on channels with many equal modes.
LARGE_ARRAY, KRYLOV_STEPS = 512, 6

NOTHING_READ = "There is no reading to estimate from: measure at least one look"
_CALIBRATE = "Take more looks, or calibrate the states with `beambench calibrate --states`."
POOR_STATES = f"The phase states are far from nominal, which widens the bound. {_CALIBRATE}"
UNTESTED_STATES = f"The looks do not yet show whether the phase states are nominal. {_CALIBRATE}"
ASSUMED_STATES = (
    "The bound of a pair assumes nominal phase states, and real phase shifters can lose several dB "
    "more. Calibrate each end with `beambench calibrate --states`."
)
STATE_WARNINGS = POOR_STATES, UNTESTED_STATES, ASSUMED_STATES


@dataclass(frozen=True)
class Path:
    """One arrival: its direction and its power at one element."""

    azimuth_deg: float
    """The path's azimuth. A flat array reports every path as in front of it."""
    elevation_deg: float
    """The path's elevation."""
    power: float
    """The path's power at one element, in the unit of the readings."""


@dataclass(frozen=True)
class Direction:
    """Where the beam points. The source is within the errors of it, nine times in ten or more."""

    azimuth_deg: float
    """The beam's azimuth."""
    elevation_deg: float
    """The beam's elevation."""
    azimuth_error_deg: float | None = None
    """The uncertainty of the azimuth; None if that angle was not measured."""
    elevation_error_deg: float | None = None
    """The uncertainty of the elevation; None if that angle was not measured."""
    aliases: tuple[tuple[float, float], ...] = ()
    """Other azimuths and elevations that fit equally well."""


@dataclass(frozen=True)
class Score:
    """How well one of the models that `auto` compared predicts the readings."""

    model: str
    """The model's name."""
    held_out_error_db: float | None
    """Its rms error in predicting looks that were left out of its fit; None with very few."""
    score: float
    """How far it is behind the best model. A difference of 8 is odds of about 50 to 1."""
    note: str = ""
    """Why it does not answer, if its score is not the reason."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A channel's covariance and best beam, with the doubts that go with them.

    Powers are in the unit of the readings. Fields that a method cannot give are None or empty.
    """

    covariance: Complex
    """Q: (N, N), Hermitian and positive semidefinite. A look u reads uᴴQu + `noise`."""
    beam: Complex
    """(N,) the best beam, of unit norm. `best_phases` gives what phase shifters can make."""
    method: str
    """The method that was asked for."""
    noise: float
    """The noise floor, as given or as fitted."""
    converged: bool = True
    """Whether the solver came to rest."""
    chosen: str | None = None
    """The model that `auto` chose. The names are informative, and may change."""
    objective: float | None = None
    """The objective J at the solution."""
    objective_trace: Real | None = None
    """J after each step of the paper's algorithms."""
    paths: tuple[Path, ...] = ()
    """The paths, strongest first. `auto` lists none without a `direction`."""
    loss_bound_db: float | None = None
    """A bound on the beam's loss, which holds with probability 0.9."""
    held_out_error_db: float | None = None
    """The rms error in predicting looks that were left out of the fit."""
    warnings: tuple[str, ...] = ()
    """Anything that puts the estimate in doubt, with what to do."""
    beam_is_eigenvector: bool = False
    """False if the method found a better beam than the covariance's top eigenvector."""
    direction: Direction | None = None
    """Where the beam points, if the readings and the array's model support a direction."""
    direction_note: str = ""
    """Why there is no direction, or how to choose among its aliases."""
    beam_is_on_steps: bool = False
    """Whether the beam was made for the array's own steps, so that any taper and its common phase
    are meant: round it to the nearest states, and change nothing else."""
    scores: tuple[Score, ...] = ()
    """The models that `auto` compared, the best first."""
    leak: float = 0.0
    """The power of a path that no state controls, if the readings show one. The beam's common
    phase then counts: command its phases as they are."""
    cross_term: Complex | None = None
    """(N,) with a leak, a look u reads 2·Re(uᴴ·`cross_term`) + `leak` beside uᴴQu."""
    beam_number: int | None = None
    """The best beam's number, on an array that is steered by number."""
    transmit: "Estimate | None" = None
    """With an array at each end, that of the transmitting one. Each end's estimate holds while
    the other has its best beam, and the bound is that of the pair."""

    def __repr__(self) -> str:
        bound = "" if self.loss_bound_db is None else f", within {self.loss_bound_db:.2f} dB"
        return f"<Estimate: a beam of {len(self.beam)} elements by {self.method}{bound}>"

    def signal(self, weights: Complex) -> Real:
        """What each of (..., N) looks should read above `noise`, with any leak."""
        power = beam_power(self.covariance, weights)
        if self.cross_term is None:
            return power
        return np.asarray(power + 2 * (weights.conj() @ self.cross_term).real + self.leak)

    @property
    def target_covariance(self) -> Complex:
        """What to hand to `best_phases`, for the nearest that hardware can come to `beam`."""
        return (
            self.covariance if self.beam_is_eigenvector else np.outer(self.beam, self.beam.conj())
        )


def is_sure(result: Estimate) -> bool:
    """Whether there is a bound, and one that is tight enough for the beam to be relied on."""
    return result.loss_bound_db is not None and result.loss_bound_db <= POOR_BOUND_DB


def bound_warnings(result: Estimate, advice: str) -> tuple[str, ...]:
    """A warning, if the bound is too wide."""
    if result.loss_bound_db is None or is_sure(result):
        return ()
    doubt = f"The looks so far leave the beam in doubt, by up to {result.loss_bound_db:.1f} dB."
    return (f"{doubt} {advice}",)


def top_beam(covariance: Complex) -> Complex:
    """The eigenvector of the largest eigenvalue; equal weights if there is no signal at all."""
    from scipy.linalg import lapack

    elements = len(covariance)
    if not covariance.any():
        return np.full(elements, elements**-0.5, complex)
    if elements > LARGE_ARRAY:
        return np.asarray(leading_modes(covariance, 1)[1][:, 0])
    _, vectors, found, _, failed = lapack.zheevr(covariance, range="I", il=elements, iu=elements)
    if failed or found != 1:  # asking for one vector is quicker, but can fail on a tie
        vectors = np.linalg.eigh(covariance)[1]
    return np.asarray(vectors[:, -1])


def leading_modes(covariance: Complex, count: int) -> tuple[Real, Complex]:
    """The largest eigenvalues, in falling order, and their vectors as columns.

    A large array's are found in a Krylov space, since all of them would take a minute.
    """
    if len(covariance) <= LARGE_ARRAY:
        values, vectors = np.linalg.eigh(covariance)
    else:
        blocks = [np.random.default_rng(0).normal(size=(len(covariance), count + 4)) + 0j]
        for _ in range(KRYLOV_STEPS):
            blocks.append(np.linalg.qr(covariance @ blocks[-1])[0])
        basis = np.linalg.qr(np.hstack(blocks))[0]
        values, vectors = np.linalg.eigh(basis.conj().T @ (covariance @ basis))
        vectors = basis @ vectors
    return values[::-1][:count], vectors[:, ::-1][:, :count]
