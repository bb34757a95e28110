"""One definition for a method that blocks and for its twin that is awaited.

An operation is a generator. It yields a request and is sent the response, or yields seconds to pause for.
Only the runners here touch the network or sleep.
"""

import time
from collections.abc import Callable, Coroutine, Generator
from functools import wraps
from types import MethodType
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

if TYPE_CHECKING:
    import httpx

_P = ParamSpec("_P")
_R = TypeVar("_R")

Steps = Generator["httpx.Request | float", Any, _R]


class Blocking:
    _http: "httpx.Client"

    def _run(self, steps: Steps[_R]) -> _R:
        import httpx

        outcome: httpx.Response | httpx.RequestError | None = None
        while True:
            try:
                step = steps.send(outcome)
            except StopIteration as end:
                result: _R = end.value
                return result
            if isinstance(step, httpx.Request):
                try:
                    outcome = self._http.send(step)
                except httpx.RequestError as error:
                    outcome = error
            else:
                time.sleep(step)
                outcome = None


class Awaiting:
    _http: "httpx.AsyncClient"

    async def _run(self, steps: Steps[_R]) -> _R:
        import asyncio

        import httpx

        outcome: httpx.Response | httpx.RequestError | None = None
        while True:
            try:
                step = steps.send(outcome)
            except StopIteration as end:
                result: _R = end.value
                return result
            if isinstance(step, httpx.Request):
                try:
                    outcome = await self._http.send(step)
                except httpx.RequestError as error:
                    outcome = error
            else:
                await asyncio.sleep(step)
                outcome = None


class operation(Generic[_P, _R]):
    """Makes steps a plain method of a `Blocking` class, and a coroutine method of an `Awaiting` one."""

    def __init__(self, steps: Callable[Concatenate[Any, _P], Steps[_R]]) -> None:
        @wraps(steps)
        def blocking(owner: Blocking, *arguments: Any, **keywords: Any) -> _R:
            return owner._run(steps(owner, *arguments, **keywords))

        @wraps(steps)
        async def awaiting(owner: Awaiting, *arguments: Any, **keywords: Any) -> _R:
            return await owner._run(steps(owner, *arguments, **keywords))

        self._blocking, self._awaiting = blocking, awaiting

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[_P, _R]: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Callable[_P, Coroutine[Any, Any, _R]]: ...
    @overload
    def __get__(self, instance: None, owner: type) -> Callable[..., Any]: ...
    def __get__(self, instance: object, owner: type) -> Callable[..., Any]:
        function = self._awaiting if issubclass(owner, Awaiting) else self._blocking
        return function if instance is None else MethodType(function, instance)


class attribute(Generic[_R]):
    """The same for a property."""

    def __init__(self, steps: Callable[[Any], Steps[_R]]) -> None:
        self._steps = steps
        self.__doc__ = steps.__doc__

    @overload
    def __get__(self, instance: Blocking, owner: type) -> _R: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Coroutine[Any, Any, _R]: ...
    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else instance._run(self._steps(instance))
