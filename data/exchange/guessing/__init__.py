"""Guesses at a file's layout. Each gives edits of the layout; none reads the file into a log."""

from collections.abc import Callable
from dataclasses import replace
from typing import Concatenate, ParamSpec

from ..layout import Edits, Layout

Evidence = ParamSpec("Evidence")


class Draft:
    """A layout that is filled in step by step, since each guess needs what was read before it."""

    def __init__(self, layout: Layout, guess: bool) -> None:
        self.layout, self._guess = layout, guess
        self._angle_unit = layout.angle_unit

    def settle(
        self,
        guess: Callable[Concatenate[Layout, Evidence], Edits],
        *evidence: Evidence.args,
        **more: Evidence.kwargs,
    ) -> None:
        """Take on what a guess finds, unless the layout was given whole."""
        if self._guess:
            # That some angles are in degrees must not pass for the user's word on others.
            asked = replace(self.layout, angle_unit=self._angle_unit)
            self.layout = replace(self.layout, **guess(asked, *evidence, **more))
