"""Virtual time, the faults that come and go in it, and the end of a boot."""

TYPE_CHECKING = False  # MicroPython has no `typing` to import it from
if TYPE_CHECKING:
    from collections.abc import Callable

_NEVER = 1 << 61
_RETRY_US = 1000


class Halt(BaseException):
    """The processor has stopped. Firmware that still runs in a `finally` finds the board dead."""


class Timeline:
    def __init__(self, now_us: int, on_halt: "Callable") -> None:
        self.now_us = now_us  # true Unix time
        self.halted = False
        self.resting = False  # the firmware is asleep, and not inside a file system
        self.faults = []  # the names of those in force
        self._on_halt = on_halt
        self._events = []  # (time, action), latest first
        self._next_us = _NEVER

    def advance(self, us: int) -> None:
        self.now_us += us
        if self.now_us >= self._next_us:
            self._catch_up()

    def at(self, time_us: int, action: "Callable") -> None:
        index = len(self._events)
        while index and self._events[index - 1][0] <= time_us:
            index -= 1
        self._events.insert(index, (time_us, action))
        self._next_us = min(self._next_us, time_us)

    def at_rest(self, time_us: int, action: "Callable") -> None:
        """Run the action at that time, or as soon after it as the firmware sleeps."""

        def attempt() -> None:
            if self.resting:
                action()
            else:
                self.at(self.now_us + _RETRY_US, attempt)

        self.at(time_us, attempt)

    def during(self, name: str, start_us: int, end_us: int) -> None:
        self.at(start_us, lambda: self.faults.append(name))
        self.at(end_us, lambda: self.faults.remove(name))

    def hang(self) -> None:
        """Let time pass until the watchdog, a power cut or the end of the run."""
        while True:
            self.advance(1_000_000)

    def halt(self, cause: str) -> None:
        if not self.halted:
            self.halted, self._next_us = True, 0
            self._on_halt(cause)
        raise Halt

    def _catch_up(self) -> None:
        if self.halted:
            raise Halt
        target_us, events = self.now_us, self._events
        while events and events[-1][0] <= target_us:
            self.now_us, action = events.pop()
            self._next_us = _NEVER  # an action may itself take time
            action()
            target_us = max(target_us, self.now_us)
        self.now_us = target_us
        self._next_us = events[-1][0] if events else _NEVER
