"""Phased arrays and banks of phase shifters."""
