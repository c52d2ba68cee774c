"""What `fluidair compose` writes. scripts/test-containers runs it."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from client.packages import PACKAGES
from fluidair.commands.compose import compose_command
from fluidair.deploy import build_context
from fluidair.deploy.compose_file import Deployment, compose_yaml
from fluidair.deploy.credentials import write_credentials
from fluidair.deploy.entrypoint import exposed_keys, owner
from fluidair.errors import BadInput
from tests.containers.docker import compose_command as installed_compose
from tests.support import ROOT


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.yaml").write_text("extends: deployment\n")


def services_in(out):
    return yaml.safe_load((out / "docker-compose.yml").read_text())["services"]


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_refused(cause, **options):
    before = contents()
    with pytest.raises(BadInput, match=cause):
        compose_command(3, **{"compose_v1": False} | options)
    assert contents() == before


def plant(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def drop_checksums():
    """Leave the deployment as version 0.1.0 wrote it."""
    file = Path("docker-compose.yml")
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))
    Path("fluidair-image/.written-by-fluidair").write_text("")


@pytest.fixture
def small_copy(monkeypatch):
    """For speed: copy two packages only, and do not ask Docker for its version."""
    monkeypatch.setattr(build_context, "PACKAGES", ("client", "server"))
    monkeypatch.setattr("fluidair.deploy.compose_version.has_only_compose_v1", lambda: False)


def private_keys_seen(service, out):
    """By content, and with the deepest mount over each path deciding, as in a container."""
    mounts = {Path(v["target"]): (out / v["source"]).resolve() for v in service["volumes"]}
    seen = set()
    for target, source in mounts.items():
        for file in [source] if source.is_file() else source.rglob("*"):
            inside = target / file.relative_to(source)
            on_top = max((t for t in mounts if inside.is_relative_to(t)), key=lambda t: t.parts)
            is_key = (
                file.is_file() and not file.is_symlink() and b"PRIVATE KEY" in file.read_bytes()
            )
            if on_top == target and is_key:
                seen.add(file)
    return seen


def test_the_checked_in_file_is_that_for_three_users_and_mounts_only_what_a_checkout_has():
    deployment = Deployment(3, False, ["deployment", "--set", "users=3"], compose_v1=True)
    assert compose_yaml(deployment) == (ROOT / "docker-compose.yml").read_text()
    volumes = [v for service in services_in(ROOT).values() for v in service.get("volumes", ())]
    assert {volume["source"] for volume in volumes} == {"./runs"}
    assert (ROOT / "runs/.gitkeep").exists()


@pytest.mark.parametrize(
    ("programs", "flag", "is_set"),
    [
        ({}, None, True),
        ({"docker-compose": "echo 2.40.1"}, None, True),
        ({"docker": "echo 5.5.1", "docker-compose": "echo 1.29.2"}, None, True),
        ({"docker": "exit 1", "docker-compose": "echo 1.29.2"}, None, False),
        ({"docker-compose": "echo 1.29.2"}, False, True),
        ({}, True, False),
    ],
)
def test_no_missing_folder_is_made_unless_the_file_is_for_compose_1(
    programs, flag, is_set, tmp_path, monkeypatch
):
    for name, answer in programs.items():
        Path(name).write_text(f"#!/bin/sh\n{answer}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    compose_command(2, secure=True, config="mine.yaml", out=Path("out"), compose_v1=flag)
    options = [v.get("bind") for each in services_in(Path("out")).values() for v in each["volumes"]]
    assert len(options) > 10
    assert options == [{"create_host_path": False} if is_set else None] * len(options)


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
@pytest.mark.processes
def test_the_installed_compose_accepts_the_checked_in_file_and_a_new_one():
    compose_command(2, secure=True, config="mine.yaml", out=Path("out"))
    for folder in (ROOT, "out"):
        done = subprocess.run([*installed_compose(), "config"], cwd=folder, capture_output=True)
        assert b"node-1" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("out", "nesting"),
    [
        *[(".", nesting) for nesting in ("plain", "linked", "in runs", "neighbour")],
        *[("deep/below", nesting) for nesting in ("plain", "linked", "linked data")],
    ],
)
@pytest.mark.slow
def test_no_container_sees_a_key_that_is_not_its_own(small_copy, out, nesting):
    out, data = Path(out).absolute(), Path()
    (out / "runs").mkdir(parents=True)
    if nesting in ("linked", "in runs"):
        vault = (out / "runs" if nesting == "in runs" else Path().absolute()) / "vault"
        vault.mkdir()
        (out / "secrets").symlink_to(vault)
    elif nesting == "neighbour":
        compose_command(2, secure=True, out=out / "runs/other")
    elif nesting == "linked data":
        (data := Path("link")).symlink_to(Path.cwd())
    compose_command(2, secure=True, config="mine.yaml", data=data, out=out)
    for name, service in services_in(out).items():
        own = (out / f"secrets/{name}.key").resolve()
        assert private_keys_seen(service, out) == ({own} if own.exists() else set()), name


def test_keys_left_from_a_secure_file_stay_hidden_from_a_plain_one(small_copy):
    compose_command(2, secure=True)
    compose_command(2, config="mine.yaml", insecure=True)
    assert not any(private_keys_seen(s, Path()) for s in services_in(Path()).values())


def test_the_keys_own_folder_is_never_mounted(small_copy):
    compose_command(2, secure=True)
    assert_refused("holds private keys", secure=True, data=Path("secrets"))


def test_a_mounted_folder_gets_no_keys():
    plant("secrets/mine.yaml", "extends: deployment")
    assert_refused("holds private keys", secure=True, config="secrets/mine.yaml")


def test_keys_that_every_container_could_read_are_not_used_again(small_copy):
    write_credentials(Path(), users=1)
    volumes = ["./secrets/ca.crt:/app/secrets/ca.crt:ro", {"source": str(Path.cwd())}]
    services = {"superlink": {"command": ["--ssl-certfile"]}, "node-0": {"volumes": volumes}}
    text = yaml.dump({"services": services})
    plant("docker-compose.yml", f"# Written by `fluidair compose --users 1`\n{text}")
    assert_refused("make new ones", secure=True)
    shutil.rmtree("secrets")
    for config in ("mine.yaml", "deployment", "mine.yaml"):
        compose_command(1, secure=True, config=config)


def test_the_entry_point_finds_later_keys_and_the_owner(tmp_path):
    app = tmp_path / "app"
    app.mkdir()
    assert owner(app) == (1000, 1000)
    write_credentials(app, users=1)
    assert owner(app) == (os.getuid(), os.getgid())
    assert exposed_keys(app) == []
    shutil.copytree(app / "secrets", app / "data/later/secrets")
    assert exposed_keys(app) == [app / "data/later/secrets"]


def test_modules_and_channel_files_from_elsewhere_are_mounted(small_copy):
    shutil.copy(ROOT / "examples/paths.csv", "paths.csv")
    Path("composed_model.py").write_text("def make(shape, classes): ...")
    changes = ["model=composed_model:make", "channel.model=multipath", "channel.file=paths.csv"]
    compose_command(2, overrides=changes, out=Path("out"))
    submit = services_in(Path("out"))["submit"]
    sources = {volume["target"]: volume["source"] for volume in submit["volumes"]}
    assert sources["/app/code-0"] == str(Path.cwd())
    assert sources["/app/channel/paths.csv"] == str(Path("paths.csv").absolute())
    assert {'import_path=["code-0"]', "channel.file=channel/paths.csv"} < set(submit["command"])


@pytest.mark.slow
def test_another_folder_gets_all_that_its_image_is_built_from(capsys):
    out = Path("my federation")
    for _ in range(2):
        compose_command(2, out=out, compose_v1=False)
    assert f"cd '{out.absolute()}' && docker compose build" in capsys.readouterr().out
    context = out / services_in(out)["superlink"]["build"]["context"]
    for allowed in (ROOT / ".dockerignore").read_text().split("\n!")[1:]:
        assert (context / allowed.split()[0]).exists()
    for package in PACKAGES:
        for file in (ROOT / package).rglob("*"):
            if file.is_file() and not file.name.startswith(".") and "__pycache__" not in file.parts:
                assert (context / file.relative_to(ROOT)).read_bytes() == file.read_bytes()


@pytest.mark.processes
@pytest.mark.parametrize(("secure", "publish"), [(False, True), (True, False)])
def test_a_compose_parser_accepts_the_file(tmp_path, secure, publish):
    data = tmp_path / "my $data"
    data.mkdir()
    compose_command(4, secure, data=data, publish=publish)
    parser = [Path(sys.executable).with_name("podman-compose"), "--dry-run", "config"]
    done = subprocess.run(parser, capture_output=True, text=True, check=True)
    services = yaml.safe_load(done.stdout)["services"]
    assert {f"node-{user}" for user in range(4)} < services.keys()
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8000:8000"] * publish
    assert "superlink:8000" in services["node-3"]["command"]
    assert services["node-3"]["volumes"][-1]["source"] == str(data)


@pytest.mark.processes
def test_keys_are_private_kept_and_ignored_by_git(tmp_path):
    Path("mine.yaml").unlink()
    write_credentials(tmp_path, users=1)
    key = tmp_path / "secrets/node-0.key"
    first = key.read_bytes()
    write_credentials(tmp_path, users=2)
    assert key.read_bytes() == first
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    assert not subprocess.check_output(["git", "status", "--porcelain"], cwd=tmp_path)


def test_no_port_is_published_by_default(small_copy):
    compose_command(2, publish=True)
    compose_command(2, secure=True)
    for folder in (ROOT, Path()):
        assert not any("ports" in service for service in services_in(folder).values())


@pytest.mark.parametrize("has_checksums", [True, False])
def test_tls_is_turned_off_only_on_request(small_copy, has_checksums, capsys):
    compose_command(2, secure=True)
    if not has_checksums:
        drop_checksums()
    assert_refused("add --secure to keep them, or --insecure")
    assert_refused("not both", secure=True, insecure=True)
    assert "down" not in capsys.readouterr().out.split()
    compose_command(2, insecure=True)
    assert "--insecure" in services_in(Path())["superlink"]["command"]
    assert "Next: docker compose down --remove-orphans &&" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name",
    [
        *("docker-compose.yml", "docker-compose.yml/notes.txt", "runs", ".cover/notes.txt"),
        *("fluidair-image", "fluidair-image/notes.txt", "secrets", "secrets/.gitignore"),
        *("secrets/ca.crt", "secrets/superlink.crt", "secrets/superlink.key"),
        *("secrets/node-1.key", "secrets/node-2.key.pub"),
    ],
)
@pytest.mark.parametrize("is_link", [False, True])
def test_someone_elses_file_in_the_way_is_refused_before_any_change(small_copy, name, is_link):
    plant(name)
    if is_link:
        Path(name).unlink()
        Path(name).symlink_to("nowhere")
    assert_refused(name.removesuffix("/notes.txt"), secure=True, config="mine.yaml")


def test_someone_elses_files_that_are_not_in_the_way_are_kept(small_copy, capsys):
    compose_command(1)
    for name in (
        *("Dockerfile", "pyproject.toml", "README.md", "client/app.py", "server/app.py"),
        *("compose.yaml", "docker-compose.override.yml", "runs/notes.txt"),
        *("fluidair-image/notes.txt", "fluidair-image/client/mine.py"),
        *("secrets/ca.crt", "secrets/superlink.crt", "secrets/superlink.key"),
        *("secrets/node-0.key", "secrets/node-0.key.pub"),
    ):
        plant(name)
    plant("secrets/.gitignore", "# mine\n*\n!.gitignore\n")
    mine = {
        path: text for path, text in contents().items() if text and text[:6] in (b"mine", b"# mine")
    }
    for _ in range(2):
        compose_command(2, secure=True)
    assert len(mine) == 16 and mine.items() <= contents().items()
    assert "docker compose -f docker-compose.yml build" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name", ["docker-compose.yml", "fluidair-image/Dockerfile", "fluidair-image/client/app.py"]
)
def test_an_edited_file_is_refused_until_it_is_moved(small_copy, name):
    compose_command(2)
    written = Path(name).read_text()
    for edited in (f"{written}# mine\n", written.replace("\n", "\n# mine\n", 1)):
        plant(name, edited)
        assert_refused(f"{name} .*move it", secure=True)
    Path(name).rename("moved")
    compose_command(2)
    assert Path(name).read_text() == written


def test_a_link_in_the_copy_is_not_written_through(small_copy):
    compose_command(2)
    Path("fluidair-image/client").rename("client")
    Path("fluidair-image/client").symlink_to("../client")
    assert_refused("fluidair-image/client is not as fluidair wrote it")


def test_a_copy_loses_the_files_that_fluidair_has_lost(small_copy, monkeypatch):
    compose_command(2)
    monkeypatch.setattr(build_context, "PACKAGES", ("server",))
    compose_command(2)
    assert not Path("fluidair-image/client").exists()


def test_files_without_checksums_are_set_aside_once(small_copy, capsys):
    compose_command(2, secure=True)
    drop_checksums()
    plant("fluidair-image/Dockerfile")
    plant("fluidair-image/notes.txt")
    before = contents()
    for _ in range(2):
        compose_command(3, secure=True)
    (kept,) = Path().glob("fluidair-previous-*")
    assert kept.name in capsys.readouterr().out
    for name in ("docker-compose.yml", "fluidair-image/Dockerfile"):
        assert (kept / name).read_bytes() == before[Path(name)] != Path(name).read_bytes()
    for name in ("secrets/node-0.key", "fluidair-image/notes.txt"):
        assert Path(name).read_bytes() == before[Path(name)]
