"""The faults of an array and its meter, by name. `check` and `calibrate` both give these."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel

from ...drivers.arrays.steps import Steps
from ...estimators.array.states import Indices
from ...estimators.calibration.elements import NOTABLE_LEAK
from ...estimators.calibration.states import StateFit
from ...estimators.calibration.stuck import Stuck, stuck_everywhere
from ...estimators.geometry import AMPLITUDE_DB_PER_NEPER

# tests/benchmarks/states.py counts the misses and false alarms that these give.
NOTABLE_COMPRESSION_DB = 0.7  # a side lobe then reads this much too high
POOR_STATES = 0.07  # rms, which is 4° or 0.6 dB: it holds side lobes of 16 elements above -30 dB
CONTROL_LINES = "Check the cables, supplies and control lines."


class Fault(BaseModel, frozen=True):
    """One thing that is broken."""

    kind: Literal["dead", "stuck bit", "stuck phase", "stuck attenuator", "compression", "leak"]
    """What it is. A stuck bit is a phase shifter's."""
    text: str
    """The fault in a sentence."""
    advice: str
    """What to do about it."""
    element: int | None = None
    """The element, counted from 0; None if it is not that of one element."""
    channel: int | None = None
    """That element's hardware channel."""


def faults_in(fit: StateFit, steps: Steps, places: Indices | None = None) -> Iterator[Fault]:
    """`places` has the true number of each element, if the bench's wiring is wrong."""
    everywhere = list(stuck_everywhere(fit.part, fit.table[fit.elements.live[fit.used]]))
    for stuck in everywhere:
        yield _stuck(stuck, steps, "every channel")
    for fitted, faults in zip(np.flatnonzero(fit.used), fit.stuck, strict=True):
        element, channel = int(fitted if places is None else places[fitted]), steps.channels[fitted]
        name, which = (
            f"channel {channel} (element {element})",
            {"element": element, "channel": channel},
        )
        if fit.elements.dead[fitted]:
            yield Fault(
                kind="dead",
                text=f"Nothing comes through {name}: it is dead.",
                advice=CONTROL_LINES,
                **which,
            )
            continue
        for stuck in sorted(faults, key=str):
            if stuck._replace(value=0) not in everywhere:
                yield _stuck(stuck, steps, name, **which)
    if abs(bent_db := fit.compression_db) > NOTABLE_COMPRESSION_DB:
        how = "compresses" if bent_db > 0 else "is not linear"
        yield Fault(
            kind="compression",
            text=f"The meter, or an amplifier before it, {how}: the strongest beam that was tried "
            f"reads {abs(bent_db):.1f} dB too {'low' if bent_db > 0 else 'high'}.",
            advice="Lower the source level or add attenuation. If that does not help, check the "
            "meter's unit or detector law.",
        )
    if fit.elements.leak > NOTABLE_LEAK:
        yield Fault(
            kind="leak",
            text=f"A signal of {20 * np.log10(fit.elements.leak):+.0f} dB relative to one element "
            "does not follow the phase shifters: "
            + ("a dead element may be stuck instead, or " if fit.elements.dead.any() else "")
            + "RF leaks past the array.",
            advice="Check the control lines and the shielding.",
        )


def _stuck(stuck: Stuck, steps: Steps, name: str, **which: int) -> Fault:
    what = "phase shifter" if stuck.is_phase else "attenuator"
    if stuck.bit is not None:
        step = 360 / steps.states_per_turn if stuck.is_phase else steps.attenuation_step_db
        what = f"{step * 2**stuck.bit:.3g}{'°' if stuck.is_phase else ' dB'} bit of the {what}"
    phase = "stuck phase" if stuck.bit is None else "stuck bit"
    kind = phase if stuck.is_phase else "stuck attenuator"
    fields = {"kind": kind, "text": f"The {what} of {name} is stuck.", "advice": CONTROL_LINES}
    return Fault.model_validate(fields | which)


def poor_states(fit: StateFit) -> str:
    """A sentence if the phase states are far from what the bench file says, and else nothing."""
    loss_db, phase_deg = AMPLITUDE_DB_PER_NEPER * fit.departure.real, np.degrees(fit.departure.imag)
    text = (
        f"The phase states differ from their described values by {phase_deg:.0f}° and "
        f"{loss_db:.1f} dB rms, as real parts do."
    )
    return text if abs(fit.departure) > POOR_STATES else ""
