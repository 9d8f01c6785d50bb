"""An Ettus USRP, through UHD's Python module."""

import math
import re
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from ...errors import AbsentError, InstrumentError, NoAnswerError
from ...factories import vendor_library
from ...process.background import in_background
from ...process.stops import SLICE_S, pause, slices
from ...settings import Frequency, Index
from .base import RadioSettings

ADDRESS = re.compile(r"(?:^|,)\s*(?:addr|serial|name|resource)\s*=\s*([^\s,]+)")
LEAD_IN = 256  # samples to drop, since the FPGA's filters still hold the end of the last capture
SETTLE_S = 1.0  # after tuning, as UHD's manual advises where no sensor shows the lock


class UsrpSettings(RadioSettings):
    """A USRP's receiver."""

    driver: Literal["usrp"] = "usrp"
    """Ettus USRP software radio, through UHD"""
    resource: str = Field(examples=["serial=0000000"])
    """UHD's device arguments, with addr=, serial=, name= or resource= among them."""
    gain_db: float = Field(default=20.0, ge=-30, le=120)
    """The receiver's fixed gain. `beambench check` suggests one."""
    sample_rate_hz: Frequency = 4e6
    """The complex sample rate."""
    rx_channel: Index = 0
    """The input, as UHD numbers them."""
    antenna: str | None = Field(default=None, examples=["RX2"])
    """The connector. Default: UHD's choice."""
    timeout_s: float = Field(default=2.0, gt=0, le=3600)
    """The longest wait for samples, beyond the time that they last."""

    @field_validator("resource")
    @classmethod
    def _check_address(cls, arguments: str) -> str:
        if not ADDRESS.search(arguments):  # UHD would open whichever radio it found first
            raise ValueError(f'{arguments!r} names no radio: write "addr=HOST" or "serial=NUMBER"')
        return arguments

    @property
    def address(self) -> str:
        return str(ADDRESS.findall(self.resource)[0])

    def build(self, frequency_hz: float) -> "Usrp":
        return Usrp(self, frequency_hz)


class Usrp:
    """It streams only while a capture is wanted, so nothing is ever queued."""

    def __init__(self, settings: UsrpSettings, frequency_hz: float) -> None:
        self._settings, self._uhd = settings, vendor_library("uhd", "usrp")
        self._centre_hz = frequency_hz - settings.offset_hz
        self._usrp: Any = None
        self._stream: Any = None
        self._sensors: list[str] = []
        self.gain_range_db = -math.inf, math.inf

    def connect(self) -> None:
        """Open it afresh, and set it up with a fixed gain."""
        uhd, settings, channel = self._uhd, self._settings, self._settings.rx_channel
        self.close()
        try:
            self._usrp = usrp = in_background(partial(uhd.usrp.MultiUSRP, settings.resource))
        except (RuntimeError, LookupError) as error:
            cause = " ".join(str(error).split())
            raise AbsentError(f"cannot open it ({cause}). Check `resource`") from error
        if channel >= (channels := usrp.get_rx_num_channels()):
            raise AbsentError(f"rx_channel must be under {channels}, the number that it has")
        if settings.antenna:
            if settings.antenna not in (antennas := usrp.get_rx_antennas(channel)):
                raise AbsentError(f"antenna must be one of {', '.join(antennas)}")
            usrp.set_rx_antenna(settings.antenna, channel)
        usrp.set_rx_rate(settings.sample_rate_hz, channel)
        usrp.set_rx_freq(uhd.types.TuneRequest(self._centre_hz), channel)
        with suppress(RuntimeError):  # from a model that has no AGC
            usrp.set_rx_agc(False, channel)
        usrp.set_rx_gain(settings.gain_db, channel)
        gains = usrp.get_rx_gain_range(channel)
        self.gain_range_db = gains.start(), gains.stop()
        self._sensors = usrp.get_rx_sensor_names(channel)
        for slice_s in slices(SETTLE_S):
            if "lo_locked" in self._sensors and self._is_locked():
                break
            pause(slice_s)
        try:
            self.verify()
        except InstrumentError as error:  # opening it again is slow, and would change nothing
            raise AbsentError(str(error)) from error
        arguments = uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = [channel]
        self._stream = usrp.get_rx_stream(arguments)

    def read_iq(self, count: int) -> NDArray[np.complex64]:
        """A capture that starts now."""
        types, settings = self._uhd.types, self._settings
        samples, got = np.empty(LEAD_IN + count, np.complex64), 0
        command, about = types.StreamCMD(types.StreamMode.num_done), types.RXMetadata()
        command.num_samps, command.stream_now = len(samples), True
        self._stream.issue_stream_cmd(command)
        codes, allowed_s = types.RXMetadataErrorCode, settings.timeout_s + settings.reading_s
        for slice_s in slices(allowed_s):
            got += self._stream.recv(samples[got:], about, slice_s)
            if about.error_code == codes.overflow:
                self._drain(samples)
                raise OverflowError(about.strerror())
            if about.error_code not in (codes.none, codes.timeout):
                raise InstrumentError(f"receiving failed: {about.strerror()}")
            if got == len(samples):
                return samples[LEAD_IN:]
        raise NoAnswerError(f"got {got:,} of {len(samples):,} samples in {allowed_s:.3g} s")

    def verify(self) -> None:
        """Read the settings back, since UHD takes the nearest that it can without a word."""
        usrp, settings, channel = self._usrp, self._settings, self._settings.rx_channel
        for name, found, wanted, tolerance in (
            ("sample_rate_hz", usrp.get_rx_rate(channel), settings.sample_rate_hz, 10),
            ("its centre frequency", usrp.get_rx_freq(channel), self._centre_hz, 1e3),
            ("gain_db", usrp.get_rx_gain(channel), settings.gain_db, 0.01),
        ):
            if abs(found - wanted) > tolerance:
                raise InstrumentError(
                    f"{name} is {found:.10g}, not {wanted:.10g}. Ask for what this model can do"
                )
        if "lo_locked" in self._sensors and not self._is_locked():
            raise InstrumentError("its local oscillator is not locked")

    def identify(self) -> str:
        """The model and serial number."""
        facts = self._usrp.get_usrp_rx_info(self._settings.rx_channel)
        return f"USRP {facts['mboard_id']} {facts['mboard_serial']}"

    def close(self) -> None:
        """Release the radio, which UHD does when nothing refers to it."""
        self._stream = self._usrp = None

    def _is_locked(self) -> bool:
        return bool(self._usrp.get_rx_sensor("lo_locked", self._settings.rx_channel).to_bool())

    def _drain(self, scrap: NDArray[np.complex64]) -> None:
        """What is left of a spoilt capture must not begin the next."""
        types = self._uhd.types
        self._stream.issue_stream_cmd(types.StreamCMD(types.StreamMode.stop_cont))
        about = types.RXMetadata()
        for _ in slices(self._settings.timeout_s):
            got = self._stream.recv(scrap, about, 2 * SLICE_S)
            if not got and about.error_code == types.RXMetadataErrorCode.timeout:
                return
        raise NoAnswerError("it does not stop streaming")
