"""Links, arrays, meters and sources, and the rig that works them together.

Names are imported on first use, so that the command line can list the drivers at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
