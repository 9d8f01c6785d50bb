"""Reference firmware for the `serial` driver. It runs on a microcontroller, not on the PC."""
