"""JAX's set-up, against stand-ins: nothing here opens a connection."""

import os
from argparse import Namespace

import pytest

import mspi_jax as mspi
from mspi_jax.cli import runtime
from mspi_jax.numerics import devices

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
OPEN_MPI = {
    "OMPI_COMM_WORLD_SIZE": "4",
    "OMPI_COMM_WORLD_RANK": "3",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "2",
    "OMPI_COMM_WORLD_LOCAL_RANK": "1",
    "PMIX_NAMESPACE": "prterun-node-7-4242@1",
}


@pytest.fixture
def prepare(monkeypatch):
    """Prepare a command, and say which steps it took."""
    steps = []
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(runtime, "use_cache", lambda: None)
    monkeypatch.setattr(runtime, "_split_cpu", lambda _: steps.append("split"))
    monkeypatch.setattr(runtime, "_join", lambda _: steps.append("join"))
    return lambda **options: (
        runtime.prepare(Namespace(device="auto", own_process=False, **options)) or steps
    )


@pytest.mark.parametrize(
    "options, steps",
    [
        ({"command": "detect", "method": "simulate", "distributed": ""}, ["split", "join"]),
        ({"command": "compare", "method": "simulate"}, ["split"]),
        ({"command": "compare", "method": "exact", "backstop": True}, []),
        ({"command": "compare", "method": "exact", "digits": 2}, []),
        ({"command": "compare", "regulator": True, "distributed": ""}, ["split", "join"]),
        ({"command": "assess", "regulator": True}, []),
    ],
)
def test_only_simulation_gets_all_devices(prepare, options, steps):
    assert prepare(**options) == steps


@pytest.mark.parametrize(
    "given, expected",
    [({}, "false"), ({PREALLOCATE: "true"}, "true"), ({"XLA_CLIENT_MEM_FRACTION": ".5"}, None)],
)
def test_gpu_memory_is_taken_as_needed_unless_the_user_says_otherwise(prepare, given, expected):
    os.environ.update(given)
    prepare(command="update")
    assert os.environ.get(PREALLOCATE) == expected


def test_unequal_numbers_of_gpus_are_named(monkeypatch):
    seen = [Namespace(process_index=rank) for rank in (0, 0, 0, 1)]
    monkeypatch.setattr(devices, "active_devices", lambda: seen)
    monkeypatch.setattr(runtime.jax, "process_count", lambda: 2)
    with pytest.raises(mspi.SetupError, match="from 1 to 3 devices"):
        devices.check_equal_shares()


def place(monkeypatch, **changes):
    monkeypatch.setattr(os, "environ", OPEN_MPI | changes)
    return runtime.place_in_cluster("")


def test_open_mpi_5_meets_on_the_host_of_mpirun_even_inside_a_slurm_job(monkeypatch):
    found = place(monkeypatch, SLURM_STEP_NODELIST="node-[7-8]")
    assert (found["num_processes"], found["process_id"], found["local_device_ids"]) == (4, 3, [1])
    address = found["coordinator_address"]
    assert address.startswith("node-7:")
    assert place(monkeypatch, OMPI_COMM_WORLD_RANK="0")["coordinator_address"] == address
    other_job = place(monkeypatch, PMIX_NAMESPACE="prterun-node-7-4243@1")
    assert other_job["coordinator_address"] != address


def test_open_mpi_on_one_machine_listens_on_loopback_only(monkeypatch):
    found = place(monkeypatch, OMPI_COMM_WORLD_LOCAL_SIZE="4")
    assert found["coordinator_bind_address"].startswith("127.0.0.1:")


def test_an_unknown_host_is_asked_for_and_the_advice_works(monkeypatch):
    with pytest.raises(mspi.InputError, match="JAX_COORDINATOR_ADDRESS"):
        place(monkeypatch, PMIX_NAMESPACE="17")
    found = place(monkeypatch, PMIX_NAMESPACE="17", JAX_COORDINATOR_ADDRESS="localhost:7000")
    assert found["coordinator_address"] == "localhost:7000"


def test_open_mpi_4_is_left_to_jax(monkeypatch):
    found = place(monkeypatch, OMPI_MCA_orte_hnp_uri="4096.0;tcp://127.0.0.1:1")
    assert found == {"cluster_detection_method": "ompi"}
