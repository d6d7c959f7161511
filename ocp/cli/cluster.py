"""The workers of a Dask scheduler, for --cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from ocp.errors import InputError


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster: Dask is not installed. Run: pip install 'epi-ocp[cluster]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {address}: cannot reach a Dask scheduler there: {error}. Expected tcp://HOST:PORT."
        ) from None
    with client:
        yield client.get_executor(pure=False)
