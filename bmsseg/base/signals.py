"""The signals that stop a run. The command imports this before anything slower."""

from signal import Signals

STOP_SIGNALS = [each for each in Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
