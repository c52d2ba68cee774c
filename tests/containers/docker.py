"""Docker and Compose from the standard library, with all that is made removed again."""

import contextlib
import functools
import json
import os
import shlex
import socket
import subprocess
import time

# The port is closed, and in the container itself.
PROXY = dict.fromkeys(
    ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), "http://127.0.0.1:9"
)


def call(*command, status=0, seconds=1800, **options):
    """The command's output. `status` is the exit status that it must have, or None for any."""
    command = [str(word) for word in command]
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        timeout=seconds,
        **options,
    )
    assert status in (None, done.returncode), (
        f"{shlex.join(command)} exited with {done.returncode}:\n{done.stdout[-4000:]}"
    )
    return done.stdout


@functools.cache
def compose_command():
    has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True)
    return ["docker", "compose"] if has_plugin.returncode == 0 else ["docker-compose"]


class Project(contextlib.ExitStack):
    """The Compose file in `folder`, under a name and on a port of its own."""

    def __init__(self, folder, name, image, proxy=False):
        super().__init__()
        self.folder, self.name, self.network = folder, name, f"{name}_default"
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        variables = {"COMPOSE_PROJECT_NAME": name, "FLUIDAIR_IMAGE": image}
        variables |= {"FLUIDAIR_PORT": str(self.port), "COMPOSE_HTTP_TIMEOUT": "600"}
        self._options = {"cwd": folder, "env": os.environ | variables}
        self._submitter = None
        self._log = folder.parent / f"{name}.log"
        if proxy:
            names = self.compose("--profile", "resume", "config", "--services").split()
            services = {name: {"environment": PROXY} for name in names}
            (folder / "docker-compose.override.yml").write_text(json.dumps({"services": services}))

    def __exit__(self, kind, *details):
        if kind is not None:
            print(self.compose("logs", "--tail=25", status=None), self.printed(), sep="\n")
        super().__exit__(kind, *details)
        for container in self.containers():
            call("docker", "rm", "--force", "--volumes", container, status=None)
        self.compose("down", "--volumes")

    def compose(self, *arguments, **options):
        return call(*compose_command(), *arguments, **self._options, **options)

    def containers(self, service=None):
        labels = [f"project={self.name}", *([f"service={service}"] if service else [])]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return call("docker", "ps", "--all", "--quiet", *filters).split()

    def container(self, service):
        (container,) = self.containers(service)
        return container

    def state(self, service):
        return json.loads(call("docker", "inspect", self.container(service)))[0]

    def published_ports(self):
        """The host's addresses and ports that lead to the SuperLink."""
        bindings = self.state("superlink")["HostConfig"]["PortBindings"] or {}
        hosts = [host for each in bindings.values() for host in each or ()]
        return [(host["HostIp"], int(host["HostPort"])) for host in hosts]

    def submit(self, *options):
        """Start the run, and return its process."""
        self._submitter = subprocess.Popen(
            [*compose_command(), "run", "--rm", *options, "submit"],
            stdin=subprocess.DEVNULL,
            stdout=self.enter_context(self._log.open("w")),
            stderr=subprocess.STDOUT,
            **self._options,
        )
        self.callback(self._submitter.kill)
        return self._submitter

    def printed(self):
        """By the run that `submit` started."""
        return self._log.read_text(errors="replace") if self._submitter else ""

    def until(self, condition, what, seconds=900, while_running=True):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert not while_running or self._submitter.poll() is None, f"ended before {what}"
            assert time.monotonic() < deadline, f"waited {seconds} s until {what}"
            time.sleep(1)
        return result
