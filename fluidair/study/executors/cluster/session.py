"""The connection to a Ray cluster: the calling program's own, or else one for the study."""

import contextlib
import logging
import os
import socket
import tempfile
import warnings
from collections.abc import Iterator

from fluidair.engines.environment import QUIET
from fluidair.errors import BadInput

_CONNECT_SECONDS = 10
_CLIENT = "ray://"


@contextlib.contextmanager
def session(address: str) -> Iterator[None]:
    """In the block, Ray's functions go to the cluster at `address`. Raises BadInput.

    If the program has called `ray.init()`, its session is used, and stays up afterwards.
    """
    import ray

    if ray.is_initialized():
        _check_is_callers(address)
        yield
        return
    try:
        _connect(address)
        yield
    finally:
        ray.shutdown()


def _connect(address: str) -> None:
    import ray

    os.environ.update(QUIET)
    try:
        if address != "auto":
            # Ray itself retries a wrong address for many minutes.
            socket.create_connection(_host_and_port(address), _CONNECT_SECONDS).close()
        warnings.filterwarnings("ignore", "Tip: ", FutureWarning, "ray")
        # Ray puts the working directory first on its workers' path, ahead of every library.
        with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
            ray.init(address, logging_level=logging.ERROR)
    except (OSError, ValueError, OverflowError) as error:
        raise BadInput(f"cannot reach a Ray cluster at {address}: {error}") from error
    except RuntimeError as error:
        # Above all for another version of Ray or Python, and then the message names both.
        raise BadInput(f"cannot use the Ray cluster at {address}: {str(error).strip()}") from error


def _check_is_callers(address: str) -> None:
    """Raise BadInput unless the address is that of the session which the program has."""
    import ray
    from ray.util.client import ray as client

    # No public call gives the address that a Ray Client was connected to.
    is_client = address.startswith(_CLIENT) and client.is_connected()
    own = _CLIENT + client.worker._conn_str if is_client else ray.get_runtime_context().gcs_address
    with contextlib.suppress(OSError, ValueError):
        if address in ("auto", own) or _endpoints(address) & _endpoints(own):
            return
    raise BadInput(
        f"this program is connected to the Ray cluster at {own}, and not to {address}. "
        'Give ray_address="auto" to use that one, or call ray.shutdown() first'
    )


def _endpoints(address: str) -> set[tuple[str, int]]:
    """The IP addresses, each with the port. As in Ray, loopback stands for this node's address."""
    import ray

    host, port = _host_and_port(address)
    found = {str(entry[4][0]) for entry in socket.getaddrinfo(host, None)}
    if found & {"127.0.0.1", "::1"}:
        found.add(ray.util.get_node_ip_address())
    return {(each, port) for each in found}


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.removeprefix(_CLIENT).rpartition(":")
    if not port.isdigit():
        raise ValueError("give HOST:PORT or auto")
    return host.strip("[]"), int(port)
