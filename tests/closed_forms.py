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
