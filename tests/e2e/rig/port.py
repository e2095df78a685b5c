"""TCP ports that no other test run on this machine will pick."""

import random
import socket

# With the cluster bus at +10000, all of these stay below Linux's ephemeral range.
CANDIDATES = range(10000, 20000)
BUS_OFFSET = 10000


def _is_free(number: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind(("", number))
        except OSError:
            return False
    return True


class Port:
    """Holds `number` and its cluster bus port for as long as the object lives, or until release().

    The lock is an abstract Unix socket: it leaves no file, and a killed run gives it back.
    """

    def __init__(self) -> None:
        # Tests may seed the shared generator, and would then all try the same ports.
        for self.number in random.SystemRandom().sample(CANDIDATES, 500):
            self._lock = socket.socket(socket.AF_UNIX)
            try:
                self._lock.bind(f"\0slotwise-test-port-{self.number}")
                if _is_free(self.number) and _is_free(self.number + BUS_OFFSET):
                    return
            except OSError:
                pass
            self._lock.close()
        raise OSError(f"found no free port in {CANDIDATES}")

    def release(self) -> None:
        self._lock.close()
