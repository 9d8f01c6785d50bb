"""`python -m beambench.hil`, for a computer whose path lacks the `beambench` command."""

from .cli import main

main()
