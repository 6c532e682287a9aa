"""What only a real process can show: start-up, several devices, signals and other processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest

import mspi_jax as mspi
from mspi_jax.cli.runtime import HEARTBEAT_SECONDS

SIMULATE = "compare --prior cni --treatment lumped --method simulate --seed 5 --format json"
ENDLESS = f"{SIMULATE} --histories 1e14 --checkpoint run.json"


@pytest.fixture
def start(tmp_path):
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    children, former = [], signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(line, *flags, **environment):
        children.append(
            subprocess.Popen(
                [sys.executable, *flags, "-m", "mspi_jax", *line.split()],
                cwd=tmp_path,
                env=os.environ | environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return children[-1]

    yield start
    signal.signal(signal.SIGINT, former)
    for child in children:
        child.kill()
        child.communicate()


def finish(child, seconds=120):
    out, err = child.communicate(timeout=seconds)
    return child.returncode, out, err


def on_one_device(histories, **chosen):
    run = {"treatments": "lumped", "method": "simulate", "seed": 5, "histories": histories}
    return list(mspi.compare(None, "cni", **run, **chosen))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def drawn(checkpoint):
    return sum(json.loads(checkpoint.read_text())["counts"]) if checkpoint.exists() else 0


def pair(start, line, launcher="flag"):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    if launcher == "flag":
        # The two have unequal numbers of cores, and must agree on the smaller.
        line += f" --distributed 127.0.0.1:{port},2,"
        return [start(f"{line}0 --cpu-devices 3"), start(f"{line}1", JAX_NUM_CPU_DEVICES="1")]
    line += " --cpu-devices 1 --distributed"
    if launcher == "open mpi 5":
        job = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}
        job |= {"PMIX_NAMESPACE": "prterun-localhost-77@1", "JAX_COORDINATOR_PORT": str(port)}
        ranks = ({"OMPI_COMM_WORLD_RANK": r, "OMPI_COMM_WORLD_LOCAL_RANK": r} for r in "01")
        return [start(line, **job, **rank) for rank in ranks]
    job = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"}
    job |= {"JAX_COORDINATOR_PORT": str(port), "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    return [start(line, **job, SLURM_PROCID=rank, SLURM_LOCALID=rank) for rank in "01"]


def test_help_and_version_import_no_numerics(start):
    for flag, expected in (("--help", "calibrate"), ("--version", mspi.__version__)):
        status, out, imports = finish(start(flag, "-X", "importtime"))
        modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
        assert status == 0 and expected in out
        assert "mspi_jax.cli.parser" in modules and not modules & {"jax", "numpy"}


def test_an_unwritable_cache_is_no_error(start, tmp_path):
    (tmp_path / "file").touch()
    line = "update --kind rate --failures 1 --exposure 10 --prior jeffreys"
    status, out, err = finish(start(line, MSPI_CACHE_DIR=str(tmp_path / "file" / "cache")))
    assert (status, err) == (0, "") and "1.50e-01" in out


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full and a POSIX shell")
@pytest.mark.parametrize(
    "line, status, messages",
    [
        ("--help >/dev/full", 2, 1),
        ("--version >&-", 2, 1),
        ("completion bash >&-", 2, 1),
        ("example >/dev/full", 2, 1),
        ("example >/dev/full 2>&-", 2, 0),
        ("example kept.csv 2>/dev/full", 2, 0),
        ("example kept.csv >&- 2>&-", 0, 0),
        ("nonsense 2>&-", 2, 0),
    ],
)
def test_a_full_or_closed_stream_gives_one_message_at_most(line, status, messages, tmp_path):
    shell = ["sh", "-c", f'"$0" -m mspi_jax {line}', sys.executable]
    done = subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, "")
    lines = done.stderr.splitlines()
    assert len(lines) == messages and all("standard output cannot be" in each for each in lines)
    if "kept" in line:
        assert len(mspi.read_system(tmp_path / "kept.csv").modes) == 5


def test_a_reader_that_left_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mspi_jax", "--help"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_absent_gpu_is_an_error(start):
    status, out, err = finish(start("compare --device gpu", JAX_PLATFORMS="cpu"))
    assert (status, out) == (2, "") and "no GPU" in err


def test_three_devices_give_the_counts_of_one(start):
    _, out, err = finish(start(f"{SIMULATE} --histories 100003 --cpu-devices 3 --batch-size 777"))
    assert json.loads(out) == on_one_device(100_003)
    assert "cpu, 3 devices" in err


@pytest.mark.parametrize("launcher", ["flag", "slurm", "open mpi 5"])
def test_two_processes_give_the_counts_of_one(start, launcher):
    (_, out, err), other = map(finish, pair(start, f"{SIMULATE} --histories 100003", launcher))
    assert json.loads(out) == on_one_device(100_003)
    assert "2 devices in 2 processes" in err and other[:2] == (0, "")


def test_a_lost_worker_ends_the_run_without_an_answer(start, tmp_path):
    leader, worker = pair(start, ENDLESS)
    wait_for((tmp_path / "run.json").exists)
    worker.kill()
    status, out, _ = finish(leader, 3 * HEARTBEAT_SECONDS)
    assert status != 0 and out == ""


def test_a_killed_run_resumes_on_other_devices_to_the_same_counts(start, tmp_path):
    size, checkpoint = 300_000_000, tmp_path / "run.json"
    line = f"{SIMULATE} --scenario all --histories {size} --checkpoint run.json"
    slow = start(f"{line} --cpu-devices 1 --batch-size 64")
    wait_for(checkpoint.exists)
    # A pause makes the next save fall due, however fast this machine is.
    slow.send_signal(signal.SIGSTOP)
    time.sleep(5)
    slow.send_signal(signal.SIGCONT)
    wait_for(lambda: drawn(checkpoint))
    slow.kill()
    assert finish(slow)[0] == -signal.SIGKILL and drawn(checkpoint) < size
    resumed = finish(start(f"{line} --cpu-devices 2"))
    assert json.loads(resumed[1]) == on_one_device(size, scenarios="all")


def test_ctrl_c_exits_cleanly_and_leaves_a_checkpoint(start, tmp_path):
    child = start(ENDLESS)
    wait_for((tmp_path / "run.json").exists)
    child.send_signal(signal.SIGINT)
    assert finish(child) == (130, "", "mspi: interrupted. Run the same command to resume.\n")
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]


@pytest.mark.parametrize("module", ["mspi_jax.errors", "mspi_jax.cli.parser", "jax"])
def test_ctrl_c_during_an_import_gives_one_line(start, tmp_path, module):
    (tmp_path / "sitecustomize.py").write_text(
        "import signal, sys\n"
        "def press(event, details):\n"
        f"    if event == 'import' and details[0] == {module!r}:\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(press)\n"
    )
    path = os.pathsep.join(filter(None, [str(tmp_path), os.getenv("PYTHONPATH")]))
    assert finish(start("compare", PYTHONPATH=path)) == (130, "", "mspi: interrupted.\n")
