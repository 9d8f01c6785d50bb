"""Refusals that flags can settle, and how all the missing flags are found at once."""

import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any


class MissingFlagsError(ValueError):
    """A file is ambiguous. `guesses` has the likeliest value of each option that would settle it.

    A guess is shown to the user, and never acted on.
    """

    def __init__(self, causes: str, guesses: Mapping[str, Any]) -> None:
        super().__init__(causes, dict(guesses))
        self.causes, self.guesses = causes, dict(guesses)

    def __str__(self) -> str:
        guesses = ", ".join(f"{name}={value!r}" for name, value in self.guesses.items())
        return f"{self.causes}\nThe likeliest keywords to add are {guesses}"


def all_missing(
    first: MissingFlagsError, attempt: Callable[[dict[str, Any]], Sequence[str]]
) -> ValueError:
    """Read the file again with each guess in place, to meet the questions that follow it.

    `attempt` gives its doubts. The guesses are offered only if they end in a result without any.
    """
    causes, guesses = [first.causes], first.guesses
    while True:
        try:
            if not (doubts := attempt(guesses)):
                return MissingFlagsError("\n".join(causes), guesses)
            problem = doubts[0]
        except MissingFlagsError as question:
            problem = question.causes
            if not question.guesses.keys() <= guesses.keys():
                causes.append(problem)
                guesses = guesses | question.guesses
                continue
        except (ValueError, OSError) as error:
            problem = str(error)
        causes.append(f"With {command_line(flags_of(guesses))}, this remains: {problem}")
        return ValueError("\n".join(causes))


def flags_of(options: Mapping[str, Any]) -> list[str]:
    """The words of the command line for some keywords of `import_log`."""
    found = []
    flags = {re.sub(r"_(?:hz|deg)$", "", name): value for name, value in options.items()}
    for name, value in flags.items():
        flag = f"--{name.replace('_', '-')}"
        for each in value if isinstance(value, list | tuple) else [value]:
            if each is True:
                found.append(flag)
            elif each is not None and each is not False and each != "":
                found += [flag, f"{each:.12g}" if isinstance(each, float) else str(each)]
    return found


def command_line(words: Sequence[str]) -> str:
    """Quoted for this computer's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
