# The public names. `__init__.py` reads this list too, and imports each on first use.

from .arrays.base import ArraySettings as ArraySettings
from .errors import InstrumentError as InstrumentError
from .hardware import Hardware as Hardware
from .links.link import Link as Link
from .links.link import SerialSettings as SerialSettings
from .links.scpi import VisaSettings as VisaSettings
from .meters.base import MeterSettings as MeterSettings
from .opening import open_rig as open_rig
from .positioners.base import PositionerSettings as PositionerSettings
from .protocols import Array as Array
from .protocols import Measurement as Measurement
from .protocols import Meter as Meter
from .protocols import Positioner as Positioner
from .protocols import Setting as Setting
from .protocols import Source as Source
from .protocols import Status as Status
from .registry import ARRAYS as ARRAYS
from .registry import METERS as METERS
from .registry import POSITIONERS as POSITIONERS
from .registry import SOURCES as SOURCES
from .rig import Rig as Rig
from .sources import SourceSettings as SourceSettings
