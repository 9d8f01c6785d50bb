"""The commands of each family of SCPI meters. A {placeholder} is a key of its bench-file table.

Every setting that the set-up makes is read back after each look, and must not have changed. Those
in `read_backs` must also have a known value. Each set-up makes them first, so that a restart in the
middle of the set-up shows as well.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

Register = tuple[str, int]  # the query of a status register, and the bits that matter


@dataclass(frozen=True)
class Dialect:
    """How one family is set up, triggered, read and checked."""

    read: str  # the query that gives a reading
    unit: str = "dBm"
    models: str = ""  # a pattern for the model field of *IDN?
    setup: tuple[str, ...] = ()
    only_for: Mapping[str, str] = field(default_factory=dict)  # set-up commands, and their models
    optional: tuple[str, ...] = ()  # set-up commands that an instrument may refuse
    leftovers: tuple[str, ...] = ()  # each undoes a setting that may outlast *RST; read back
    suspended: tuple[str, ...] = ()  # the same, for settings that are put back on closing
    tuning_query: str = ""  # reads the frequency back after the set-up, if no read-back does
    opening: tuple[str, ...] = ()  # sent before anything else
    closing: tuple[str, ...] = ()
    trigger: tuple[str, ...] = ()  # sent before `read`; a query among them answers 1 when done
    busy: Register | None = None  # polled after the trigger, where *OPC? cannot be used
    overload: tuple[Register, ...] = ()  # read after each look
    variants: Mapping[str, "Dialect"] = field(default_factory=dict)  # by a pattern of the model
    reread: str = ""  # gives the same reading again, without measuring
    used: slice = field(default_factory=lambda: slice(None))  # which numbers are the power
    numbers_per_point: int = 0  # if the reply is a trace, whose length is then checked
    read_backs: Mapping[str, str] = field(default_factory=dict)  # which a preset would change
    watched: tuple[str, ...] = ()  # queries of what *RST clears, and what would change a reading
    sweep_query: str = ""
    rbw_query: str = ""
    waits_out_sweep: bool = False
    error_queue: bool = True


def _status(register: str, *bits: int) -> tuple[Register, Register]:
    """An event is latched only as its condition begins, so one that lasts shows only there."""
    mask = sum(1 << bit for bit in bits)
    return (f"{register}:EVEN?", mask), (f"{register}:COND?", mask)


FIRST = slice(1)

KEYSIGHT_POWER = Dialect(
    models=r"N191\d|N8262|E441[6-9]|[UL]20\d\d|U848\d",
    setup=(
        "*RST",
        "*CLS",
        "UNIT:POW W",
        "INIT:CONT OFF",
        "DET:FUNC AVER",
        "TRIG:SOUR IMM",
        "TRIG:DEL:AUTO ON",  # or the filter still holds the previous beam
        "SENS:FREQ {frequency_hz}",
        "SENS:AVER:COUN:AUTO OFF",
        "SENS:AVER:COUN {averages}",
        "SENS:AVER:STAT ON",
        "SENS:AVER:SDET OFF",
        "FORM ASC",
    ),
    only_for={"DET:FUNC AVER": r"[UL]20[2-6]"},
    optional=("DET:FUNC AVER",),
    leftovers=("SENS:CORR:CSET2:STAT OFF",),  # a table of offsets by frequency
    tuning_query="SENS:FREQ?",
    read="READ?",
    reread="FETC?",
    unit="W",
    numbers_per_point=1,
    read_backs={"UNIT:POW?": "W"},
    watched=(
        *("SENS:CORR:GAIN2:STAT?", "SENS:CORR:GAIN2?", "SENS:CORR:DCYC:STAT?"),
        *("CALC:GAIN:STAT?", "CALC:REL:STAT?", "SENS:MRAT?"),
    ),
)

_NRP = Dialect(
    models=r"NRP(-Z\d+|\d+[A-Z])",  # sensors; the NRP2 and NRX base units speak otherwise
    setup=(
        "*RST",
        "*CLS",
        "SENS:FREQ {frequency_hz}",
        "INIT:CONT OFF",
        'SENS:FUNC "POW:AVG"',
        "SENS:AVER:COUN:AUTO OFF",
        "SENS:AVER:COUN {averages}",
        "SENS:AVER:STAT ON",
        "SENS:AVER:TCON REP",  # a moving average would hold earlier beams
        "SENS:POW:AVG:APER {aperture_s}",
        "TRIG:SOUR IMM",
        "UNIT:POW W",
        "FORM ASC",
    ),
    only_for={"UNIT:POW W": r"(?!NRP-Z)"},
    trigger=("INIT:IMM;*OPC?",),
    read="FETCH?",
    reread="FETCH?",
    unit="W",
    used=FIRST,
    read_backs={"SENS:FREQ?": "{frequency_hz}"},
    watched=("SENS:CORR:OFFS:STAT?", "SENS:CORR:OFFS?", "SENS:CORR:DCYC:STAT?"),
)
# The NRP-Z has no *OPC?. Bit 4 is set while it measures.
_NRP_Z = replace(_NRP, trigger=("INIT:IMM",), busy=("STAT:OPER:COND?", 1 << 4))
RS_NRP = replace(_NRP, variants={"NRP-Z": _NRP_Z})

_X_ADVISED = (":TRAC1:TYPE WRIT", ":UNIT:POW DBM", ":TRIG:SOUR IMM")
KEYSIGHT_X = Dialect(
    models=r"N90\d\d",
    setup=(
        "*RST",
        ":INST:SEL SA",
        ":CONF:SAN",  # restores the measurement's defaults, so it comes before them
        ":SENS:FREQ:SPAN 0",
        ":SENS:FREQ:CENT {frequency_hz}",
        ":INIT:CONT OFF",
        ":SENS:BAND:RES {rbw_hz}",
        ":SENS:BAND:VID {vbw_hz}",
        ":SENS:POW:ATT {attenuation_db}",
        ":SENS:DET:TRAC AVER",
        ":SENS:AVER:TYPE RMS",  # the preset averages decibels
        ":SENS:SWE:POIN {points}",
        ":SENS:SWE:TIME {sweep_s}",
        *_X_ADVISED,
    ),
    optional=_X_ADVISED,
    # External gain, amplitude corrections, and the calibrator in place of the input.
    leftovers=(":CORR:SA:GAIN 0", ":CORR:CSET:ALL OFF", ":FEED:AREF OFF"),
    suspended=(":CAL:AUTO OFF",),  # an alignment would pause it in the middle of a run
    tuning_query=":SENS:FREQ:CENT?",
    overload=_status(":STAT:QUES:INT", 4, 5),  # input overload; over range
    read=":READ:SAN1?",
    reread=":FETC:SAN1?",
    used=slice(1, None, 2),
    numbers_per_point=2,
    read_backs={":SENS:FREQ:SPAN?": "0"},
    watched=(":DISP:WIND:TRAC:Y:RLEV:OFFS?", ":SENS:POW:GAIN?", ":SENS:FREQ:OFFS?"),
    sweep_query=":SENS:SWE:TIME?",
    rbw_query=":SENS:BAND:RES?",
)

KEYSIGHT_X_CHANNEL = Dialect(
    models=KEYSIGHT_X.models,
    setup=(
        "*RST",
        ":INST:SEL SA",
        ":CONF:CHP",
        ":FREQ:CENT {frequency_hz}",
        ":INIT:CONT OFF",
        ":CHP:BAND:INT {channel_bandwidth_hz}",
        ":CHP:FREQ:SPAN {span_hz}",
        ":CHP:BAND:RES {rbw_hz}",
        ":CHP:AVER OFF",
        ":SENS:POW:ATT {attenuation_db}",
    ),
    leftovers=KEYSIGHT_X.leftovers,
    suspended=KEYSIGHT_X.suspended,
    overload=KEYSIGHT_X.overload,
    read=":READ:CHP?",
    reread=":FETC:CHP:CHP?",
    used=FIRST,
    read_backs={":FREQ:CENT?": "{frequency_hz}"},
    watched=(":CONF?", ":UNIT:POW?", ":CHP:DET?", ":TRAC:CHP:TYPE?", *KEYSIGHT_X.watched),
)

_RS_SWEEP = (
    "*RST",
    "FREQ:CENT {frequency_hz}",
    "FREQ:SPAN {span_hz}",
    "INIT:CONT OFF",
    "BAND {rbw_hz}",
    "BAND:VID {vbw_hz}",
    "INP:ATT {attenuation_db}",
    "DISP:WIND:TRAC:Y:SCAL:RLEV {reference_level_dbm}",
    "SWE:TIME {sweep_s}",
    "SWE:POIN {points}",
    "DISP:TRAC1:MODE WRIT",
    "SENS:WIND1:DET RMS",
    "SENS:SWE:COUN 1",
)
RS_FSW = Dialect(
    models=r"FS[WV]",
    # The summary's RMS averages power; its MEAN would average voltage.
    setup=(*_RS_SWEEP, "CALC:MARK:FUNC:SUMM:STAT ON", "CALC:MARK:FUNC:SUMM:RMS ON"),
    trigger=("INIT;*OPC?",),
    overload=_status("STAT:QUES:POW", 0, 2, 3),  # of the mixer, the IF and the input
    read="CALC:MARK:FUNC:SUMM:RMS:RES?",
    reread="CALC:MARK:FUNC:SUMM:RMS:RES?",
    used=FIRST,
    read_backs={"FREQ:CENT?": "{frequency_hz}", "FREQ:SPAN?": "0"},
    watched=("UNIT:POW?", "DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS?", "INP:GAIN:STAT?", "FREQ:OFFS?"),
    sweep_query="SWE:TIME?",
    rbw_query="BAND?",
)

RS_FSW_CHANNEL = replace(
    RS_FSW,
    setup=(
        *_RS_SWEEP,
        "CALC:MARK:FUNC:POW:SEL CPOW",
        "POW:ACH:ACP 0",
        "POW:ACH:BAND {channel_bandwidth_hz}",
    ),
    read="CALC:MARK:FUNC:POW:RES? CPOW",
    reread="CALC:MARK:FUNC:POW:RES? CPOW",
    read_backs={"FREQ:CENT?": "{frequency_hz}"},
)

SIGLENT_SSA = Dialect(
    models=r"SSA3",
    setup=(
        "*RST",
        ":FREQ:CENT {frequency_hz}",
        ":FREQ:SPAN 0",
        ":INIT:CONT OFF",
        ":BWID {rbw_hz}",
        ":BWID:VID {vbw_hz}",
        ":POW:ATT {attenuation_db}",
        ":SWE:TIME {sweep_s}",
        ":TRAC1:MODE WRIT",
        ":DET:TRAC1 AVER",
        ":AVER:TYPE POW",
        ":FORM ASC",
    ),
    leftovers=(":UNIT:POW DBM", ":DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS 0"),  # a user's preset
    trigger=(":INIT", "*OPC?"),
    waits_out_sweep=True,  # its *OPC? may answer before the sweep ends
    read=":TRAC:DATA? 1",
    reread=":TRAC:DATA? 1",
    numbers_per_point=1,
    # With no error queue, these are also the only sign of a refused setting.
    read_backs={":FREQ:CENT?": "{frequency_hz}", ":FREQ:SPAN?": "0", ":INIT:CONT?": "0"},
    watched=(":POW:GAIN?", ":TRIG:SOUR?"),
    sweep_query=":SWE:TIME?",
    rbw_query=":BWID?",
    error_queue=False,
)

RIGOL_DSA = Dialect(
    models=r"DSA[78]",
    setup=(
        "*RST",
        ":SENS:FREQ:SPAN 0",
        ":SENS:FREQ:CENT {frequency_hz}",
        ":INIT:CONT OFF",
        ":SENS:BAND:RES {rbw_hz}",
        ":SENS:BAND:VID {vbw_hz}",
        ":SENS:POW:RF:ATT {attenuation_db}",
        ":DISP:WIN:TRAC:Y:SCAL:RLEV {reference_level_dbm}",
        ":SENS:DET:FUNC RMS",
        ":SENS:SWE:TIME {sweep_s}",
        ":TRAC1:MODE WRIT",
        ":UNIT:POW DBM",
        ":FORM:TRAC:DATA ASC",
    ),
    optional=("*RST",),
    leftovers=(":DISP:WIN:TRAC:Y:SCAL:RLEV:OFFS 0", ":TRIG:SEQ:SOUR IMM"),  # a user's preset
    tuning_query=":SENS:FREQ:CENT?",
    trigger=(":INIT;*OPC?",),  # one line, since it takes no other while it sweeps
    read=":TRAC:DATA? TRACE1",
    reread=":TRAC:DATA? TRACE1",
    numbers_per_point=1,
    read_backs={":SENS:FREQ:SPAN?": "0"},
    watched=(":SENS:POW:RF:GAIN:STAT?",),
    sweep_query=":SENS:SWE:TIME?",
    rbw_query=":SENS:BAND:RES?",
)

VOLTMETER = Dialect(
    models=r"344\d\d",
    setup=(
        "*RST",
        "*CLS",
        "CONF:VOLT:DC {range_v}",  # resets the input and the trigger, so it comes before them
        "VOLT:DC:NPLC {nplc}",
        "INP:IMP:AUTO ON",
        "TRIG:SOUR IMM",
        "TRIG:DEL:AUTO ON",
        "TRIG:COUN 1",
        "SAMP:COUN 1",
    ),
    read="READ?",
    unit="V",
    numbers_per_point=1,
    watched=("FUNC?", "VOLT:DC:RANG?", "CALC:STAT?"),
)
