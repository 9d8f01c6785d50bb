"""Hardware in the loop: bench files, runs, campaigns, re-estimation, reports and the command line.

Names are imported on first use, so that the command line starts at once.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "report"]  # which would load matplotlib
