"""Real network cuts: each process in a namespace of its own, on an air and a backhaul bridge."""

import os
import shutil
import subprocess
from asyncio import gather, sleep

import pytest
import pytest_asyncio

from testbed import Results
from tests.rig import NODES, AsyncRig, eventually

pytestmark = [
    pytest.mark.slow,
    pytest.mark.asyncio,
    pytest.mark.skipif(
        os.geteuid() != 0 or not shutil.which("ip"), reason="needs root and iproute2"
    ),
]

SERVER = "the channel server"
HOSTS = {name: number for number, name in enumerate([SERVER, *NODES], 1)}
NETWORKS = {"air": "10.201.1", "backhaul": "10.201.2"}
ENDLESS = {
    "drops": 100_000,
    "slots": 40,
    "schemes": ["distributed", "centralized"],
    "radio.subcarriers": 8,
}


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, timeout=30)


class Hosts:
    """The bridges live in a namespace too, so no packet can leave this test."""

    def __init__(self, rig):
        self.rig, self.switch = rig, f"intercell-{os.getpid()}"
        self.spaces = {name: f"{self.switch}-{number}" for name, number in HOSTS.items()}

    def build(self):
        for space in (self.switch, *self.spaces.values()):
            ip("netns", "add", space)
        for network, subnet in NETWORKS.items():
            ip("-n", self.switch, "link", "add", network, "up", "type", "bridge")
            for name, number in HOSTS.items():
                port, space = f"{network}{number}", self.spaces[name]
                ip(
                    "-n",
                    self.switch,
                    "link",
                    "add",
                    port,
                    "type",
                    "veth",
                    "peer",
                    network,
                    "netns",
                    space,
                )
                ip("-n", self.switch, "link", "set", port, "master", network, "up")
                ip("-n", space, "address", "add", f"{subnet}.{number}/24", "dev", network)
                ip("-n", space, "link", "set", network, "up")

    async def start(self, keys):
        rig = self.rig
        await rig.completes("keys")
        rig.air = f"tcp://{NETWORKS['air']}.1:5555"
        inside = {name: ["ip", "netns", "exec", space] for name, space in self.spaces.items()}
        starts = {SERVER: rig.server(keys, "--keys", "keys", prefix=inside[SERVER])}
        for name in NODES:
            backhaul = f"{NETWORKS['backhaul']}.{HOSTS[name]}"
            starts[name] = rig.node(
                name, "--keys", "keys", "--backhaul", backhaul, prefix=inside[name]
            )
        *processes, _ = await gather(*starts.values(), rig.await_drops())
        return dict(zip(starts, processes, strict=True))

    def plug(self, name, network, connected):
        """Packets vanish at the bridge; the host sees no change in its own interface."""
        state = ["master", network] if connected else ["nomaster"]
        ip("-n", self.switch, "link", "set", f"{network}{HOSTS[name]}", *state)


@pytest_asyncio.fixture
async def hosts(tmp_path):
    hosts = Hosts(AsyncRig(tmp_path))
    try:
        async with hosts.rig:
            hosts.build()
            yield hosts
    finally:
        for space in (hosts.switch, *hosts.spaces.values()):
            subprocess.run(["ip", "netns", "delete", space], check=False, timeout=30)


@pytest.mark.parametrize(
    ("victim", "network"),
    [
        (SERVER, "air"),
        *((name, net) for name in ("station 1", "the coordinator") for net in NETWORKS),
    ],
)
async def test_a_cut_ends_everything_in_time_and_names_the_process(hosts, victim, network):
    # The slowest case shows that the default timeout of 8 s is short enough.
    keys, deadline_s = (ENDLESS, 15) if victim == SERVER else ({**ENDLESS, "timeout_s": 3}, 10)
    processes = await hosts.start(keys)
    hosts.plug(victim, network, False)
    await gather(*(process.ends_with(1, seconds=deadline_s) for process in processes.values()))
    for name, process in processes.items():
        assert name == victim or victim in process.output.splitlines()[-1 - (name == SERVER)]
    assert not hosts.rig.summary()["complete"]


@pytest.mark.parametrize("network", NETWORKS)
async def test_a_tolerant_run_falls_back_during_a_partition_and_recovers_when_it_heals(
    hosts, network
):
    rig = hosts.rig
    server = (await hosts.start({**ENDLESS, "on_failure": "continue", "timeout_s": 4}))[SERVER]
    hosts.plug("station 1", network, False)
    await rig.await_drops(3)
    await sleep(9)  # past every timeout, so that the old connections are gone
    hosts.plug("station 1", network, True)

    def last_drop_is_clean():
        rows = max(rig.out.glob("drops/*[0-9]")).joinpath("slots.csv").read_text().splitlines()
        return all(row.endswith(",0,0") for row in rows)

    await eventually(last_drop_is_clean)
    server.terminate()
    await server.ends_with(130)
    for name, scheme in Results(rig.out).schemes.items():
        slots = Results(rig.out).table("slots", name)
        assert scheme.affected_slots >= 80
        assert slots["fallbacks"].max() == (2 if network == "backhaul" else 1)
        assert not slots["fallbacks"][slots["affected"] == 0].any()
