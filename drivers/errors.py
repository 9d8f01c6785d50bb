"""What can go wrong with an instrument."""


class InstrumentError(Exception):
    """A bench failure. The message names the instrument, the command and the reply."""


class NoAnswerError(InstrumentError):
    """Silence or a dropped link, which time may mend."""


class AbsentError(NoAnswerError):
    """The port, the host or the vendor's library is not there."""


class ReadingError(InstrumentError):
    """The meter answers, but not with a reading that can be trusted."""


class NoSourceError(InstrumentError):
    """The instruments work, but see no source."""


class UnsafeError(InstrumentError):
    """A failure after which another try could do harm, so none is made."""
