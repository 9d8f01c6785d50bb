"""The SCPI network analysers: each family's commands, and its table of the bench file.

None is sent a preset, which may switch the RF on at a level of its own.
"""

from typing import Literal

from .base import MAX_POINTS
from .scpi import Family, ScpiVnaSettings

DELETE_TRACES = "CALC:PAR:DEL:ALL"  # a channel with no measurement does not sweep
SHOW = ("DISP:WIND1:STAT ON", "DISP:WIND1:TRAC1:FEED 'beambench'")

PNA = Family(
    models=r"N52\d\d|E836\d|E5080|[MP]9[38]\d\d|P50\d\d",
    prepare=(
        DELETE_TRACES,
        "CALC1:PAR:EXT 'beambench',S21",
        "CALC1:PAR:SEL 'beambench'",
        "FORM:DATA ASC,0",
        "SENS1:SWE:MODE HOLD",
    ),
    optional=(DELETE_TRACES, "SENS1:SWE:MODE HOLD"),
    held=("TRIG:SOUR IMM",),
    plain_level=("SOUR1:POW:COUP ON", "SOUR1:POW:SLOP:STAT OFF", "SOUR1:POW:CORR:STAT OFF"),
    leftovers=(
        "SOUR1:POW2:MODE AUTO",
        "SENS1:FOM:STAT OFF",
        "SENS1:CORR:EXT OFF",
        "CALC1:FSIM:STAT OFF",
        "SENS1:SWE:TIME:AUTO ON",
    ),
    display=SHOW,
    source_mode=("SOUR1:POW1:MODE AUTO",),
    watched=("CALC1:PAR:SEL?", "SENS1:CORR:CSET:ACT? NAME"),
    parameter="CALC1:PAR:CAT:EXT?",
    choice="CALC1:PAR:MOD:EXT '{}'",
    trigger="SENS1:SWE:MODE SING",
    read="CALC1:DATA? SDATA",
    one_frequency="CW",
)
ZNB = Family(
    models=r"ZN[ABCD]|ZNL",
    prepare=(
        DELETE_TRACES,
        "CALC1:PAR:SDEF 'beambench','S21'",
        "CALC1:PAR:SEL 'beambench'",
        "FORM:DATA ASC",
    ),
    optional=(DELETE_TRACES,),
    held=("INIT1:CONT 0", "TRIG1:SOUR IMM", "SENS1:SWE:COUN 1"),
    offsets=("SOUR1:POW1:OFFS", "SOUR1:POW2:OFFS"),
    plain_level=("SOUR1:POW:SLOP 0", "SOUR1:POW1:CORR:STAT OFF"),
    leftovers=("SOUR1:POW2:PERM OFF", "SENS1:FREQ:CONV FUND", "SENS1:SWE:TIME:AUTO ON"),
    display=SHOW,
    watched=("CALC1:PAR:SEL?",),
    parameter="CALC1:PAR:CAT?",
    choice="CALC1:PAR:MEAS 'beambench','{}'",
    trigger="INIT1:IMM",
    read="CALC1:DATA? SDAT",
    one_frequency="POIN",
)
ENA_LEFTOVERS = (
    "SENS1:CORR:EXT OFF",
    "CALC1:FSIM:STAT OFF",
    "TRIG:POIN OFF",
    "SENS1:SWE:TIME:AUTO ON",
)
ENA = Family(
    models=r"E50[67]\d",
    prepare=("CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL", "FORM:DATA ASC"),
    optional=("CALC1:PAR:COUN 1", "CALC1:PAR1:SEL"),
    held=("TRIG:SOUR BUS", "INIT1:CONT 1"),
    plain_level=("SOUR1:POW:PORT:COUP ON", "SOUR1:POW:SLOP:STAT OFF", "SOUR1:POW:PORT1:CORR OFF"),
    leftovers=(*ENA_LEFTOVERS, "DISP:SPL D1"),  # a channel that is not shown does not sweep
    watched=("CALC1:PAR:COUN?",),
    parameter="CALC1:PAR1:DEF?",
    choice="CALC1:PAR1:DEF {}",
    trigger="TRIG:SING",  # unlike TRIG, it holds *OPC? back
    read="CALC1:DATA:SDAT?",
    most_points=1601,
    closing=("TRIG:SOUR INT",),
)
COPPER_MOUNTAIN = ENA._replace(
    models=r"[CMS]\d{4}|SC\d{4}|PLANAR|PXIe?-S",
    leftovers=(*ENA_LEFTOVERS, "DISP:SPL 1"),
    read="CALC1:SEL:DATA:SDAT?",
    most_points=MAX_POINTS,
)


class PnaSettings(ScpiVnaSettings):
    """Keysight's analysers that run the PNA's firmware."""

    family = PNA

    driver: Literal["keysight_pna"] = "keysight_pna"
    """Keysight PNA, E5080 or Streamline network analyser"""


class EnaSettings(ScpiVnaSettings):
    """Keysight's E506x and E507x."""

    family = ENA

    driver: Literal["keysight_ena"] = "keysight_ena"
    """Keysight ENA (E506x, E507x) network analyser"""


class CopperMountainSettings(ScpiVnaSettings):
    """A Copper Mountain analyser, through the socket server of its program."""

    family = COPPER_MOUNTAIN

    driver: Literal["copper_mountain"] = "copper_mountain"
    """Copper Mountain network analyser"""


class ZnbSettings(ScpiVnaSettings):
    """R&S's ZNA and ZNB, which share their commands."""

    family = ZNB

    driver: Literal["rs_znb"] = "rs_znb"
    """R&S ZNA or ZNB network analyser"""
