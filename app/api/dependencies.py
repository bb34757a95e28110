"""What routes ask for in their signatures."""

from typing import Annotated

from fastapi import Depends, Path, Request

from app.api.bodies import Bodies
from app.runtime.runtime import Runtime

NAME_PATTERN = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _bodies(request: Request) -> Bodies:
    bodies: Bodies = request.app.state.bodies
    return bodies


RuntimeDep = Annotated[Runtime, Depends(_runtime)]
BodiesDep = Annotated[Bodies, Depends(_bodies)]
ModelName = Annotated[str, Path(pattern=NAME_PATTERN, description="The model's name.", examples=["churn"])]
