"""A uniform line array's pattern from the textbook, which owes nothing to the code under test."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import diric


def line_power(angle_deg, elements, aim_deg, skew_deg=0.0, cos_power=1, frequency_ratio=1.0):
    """Half a wavelength apart, with the source `skew_deg` further round than the table says."""
    angle = np.radians(np.add(angle_deg, skew_deg))
    phase = np.pi * (frequency_ratio * np.sin(angle) - np.sin(np.radians(aim_deg)))
    return diric(phase, elements) ** 2 * np.maximum(np.cos(angle), 0) ** cos_power


def closed_form(elements, aim_deg, skew_deg=0.0, cos_power=1, span_deg=72):
    """The peak, the half-power width and the highest side lobe within ±`span_deg`."""

    def power(angle):
        return line_power(angle, elements, aim_deg, skew_deg, cos_power)

    sines = np.sin(np.radians(aim_deg)) + np.array([-2, 2]) / elements
    nulls = np.degrees(np.arcsin(np.clip(sines, -1, 1))) - skew_deg
    peak = minimize_scalar(lambda angle: -power(angle), bounds=nulls, method="bounded").x
    left, right = (brentq(lambda a: power(a) - power(peak) / 2, peak, null) for null in nulls)
    angles = np.linspace(-span_deg, span_deg, 5001)
    outside = angles[(angles < nulls[0]) | (angles > nulls[1])]
    return peak, right - left, 10 * np.log10(power(outside).max() / power(peak))


def half_space_directivity_dbi(positions, weights, cos_power):
    """Of a flat array of cos^q elements that radiates only forwards, by Sonine's integral."""
    from scipy.special import hyp0f1

    apart = 2 * np.pi * np.linalg.norm(positions[:, None] - positions, axis=-1)
    mutual = hyp0f1((cos_power + 3) / 2, -(apart**2) / 4) / (2 * (cos_power + 1))
    u, v = np.meshgrid(*[np.linspace(-0.8, 0.8, 321)] * 2)
    across, up = (np.exp(2j * np.pi * np.outer(u[0], each)) for each in positions.T)
    power = np.abs((up * weights.conj()) @ across.T) ** 2
    peak = np.max(power * np.maximum(1 - u**2 - v**2, 0) ** (cos_power / 2))
    return 10 * np.log10(peak / (weights.conj() @ mutual @ weights).real)
