"""A network between the services and Redis that loses and delays what crosses it."""

import socket
import threading
import time
from contextlib import suppress
from typing import NamedTuple

# Of the commands that pass, only a script can write.
_WRITE = b"\r\nEVAL"


class Mishap(NamedTuple):
    """What befalls the next script or its reply. One that is not lost arrives after `seconds`."""

    to_reply: bool
    lost: bool
    seconds: float


class Proxy:
    def __init__(self, redis_port: int) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._redis_port = redis_port
        self._planned: list[Mishap] = []
        self._happened = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def cause(self, mishap: Mishap) -> None:
        """Returns once it has happened."""
        self._happened.clear()
        self._planned.append(mishap)
        if not self._happened.wait(60):
            raise TimeoutError("no service wrote to Redis for a minute")

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._link, args=[self._listener.accept()[0]], daemon=True).start()

    def _link(self, service: socket.socket) -> None:
        with service, suppress(OSError), socket.create_connection(("127.0.0.1", self._redis_port)) as redis:
            for end in (service, redis):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            awaiting_reply: list[Mishap] = []
            replies = threading.Thread(target=self._pass_replies, args=[redis, service, awaiting_reply])
            replies.daemon = True
            replies.start()
            with suppress(OSError):
                self._pass_requests(service, redis, awaiting_reply)
            with suppress(OSError):
                redis.shutdown(socket.SHUT_WR)
            replies.join()

    def _pass_requests(self, service: socket.socket, redis: socket.socket, later: list[Mishap]) -> None:
        while data := service.recv(2**16):
            if _WRITE in data[:32] and (mishap := self._take()):
                if mishap.to_reply:
                    later.append(mishap)
                elif not self._survives(mishap):
                    return
            redis.sendall(data)

    def _pass_replies(self, redis: socket.socket, service: socket.socket, mishaps: list[Mishap]) -> None:
        with suppress(OSError):
            while (data := redis.recv(2**16)) and (not mishaps or self._survives(mishaps.pop())):
                service.sendall(data)
        if mishaps:
            self._happened.set()
        with suppress(OSError):
            service.shutdown(socket.SHUT_RDWR)

    def _take(self) -> Mishap | None:
        with suppress(IndexError):
            return self._planned.pop()
        return None

    def _survives(self, mishap: Mishap) -> bool:
        # Said first, so that what is late arrives in the middle of the next fault.
        self._happened.set()
        time.sleep(mishap.seconds)
        return not mishap.lost
