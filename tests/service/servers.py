"""Real servers on loopback, and small problems for them."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import grpc
import psutil
import pytest

from raymine import Client, InputError
from raymine.service.v1.job_pb2 import JobSpec
from raymine.service.v1.service_pb2_grpc import JobServiceStub
from tests.cli.test_process import RAYMINE
from tests.islands.cases import are_gone, eventually
from tests.search.small import bench, mine, small_case


class Server:
    """`raymine serve` on a free port, which it keeps when it is started again. `inside` goes before the command."""

    faults = 0  # of its own that it is expected to log

    def __init__(self, folder, *options, inside=(), **environment):
        self.folder, self.state, self.address = Path(folder), Path(folder, "state"), "127.0.0.1:0"
        self.options, self._inside, self._environment = options, inside, os.environ | environment

    def __enter__(self):
        self.start()
        self.client = Client(self.address)
        self.channel = grpc.insecure_channel(self.address, [("grpc.enable_http_proxy", 0)])
        self.stub = JobServiceStub(self.channel)
        return self

    def __exit__(self, *error):
        self.client.close()
        self.channel.close()
        self.kill()
        assert error[0] or len([line for line in self.log() if "traceback" in line]) == self.faults

    def start(self):
        line = [*self._inside, *RAYMINE, "serve", "--listen", self.address, "--state", self.state, *self.options]
        starts = len(self.log("serving"))
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(list(map(str, line)), stderr=log, env=self._environment)
        eventually(lambda: self.process.poll() is not None or len(self.log("serving")) > starts)
        assert self.process.poll() is None, (self.folder / "log").read_text()
        self.address = self.log("serving")[-1]["address"]

    def kill(self):
        """As `kill -9`. Its workers must go with it."""
        if self.process.poll() is None:
            workers = self.workers()
            self.process.kill()
            self.process.wait()
            eventually(lambda: are_gone(workers), 20)

    def log(self, event=None, **fields):
        path, fields = self.folder / "log", fields | ({"event": event} if event else {})
        lines = map(json.loads, path.read_text().split("\n")[:-1]) if path.exists() else ()
        return [line for line in lines if fields.items() <= line.items()]

    def searching(self, job_id, since=0):
        """The first event of the first search that begins after that time."""
        events = (event for event in self.client.watch(job_id) if event.event_time.ToNanoseconds() > since)
        next(event for event in events if event.progress.phase == "reading")
        return next(event for event in events if event.progress.phase == "searching")

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def worker(self, job_id, attempt=1):
        return psutil.Process(eventually(lambda: self.log("job process", job_id=job_id)[attempt - 1 :])[0]["pid"])

    def wait_for_checkpoint(self, job_id, state=None):
        """The time on the search's clock at which an island was saved. `state` is another way to that folder."""
        saved = eventually(lambda: list((state or self.state).glob(f"outputs/{job_id}/checkpoint/island-*")))[0]
        return int(saved.stem.split("-")[-1].removesuffix("ms")) / 1000


@contextmanager
def refused(code, match=None):
    """For the client and for a bare stub alike."""
    with pytest.raises((InputError, grpc.RpcError), match=match) as caught:
        yield caught
    found = caught.value.code
    assert (found() if callable(found) else found).name == code


def spec_of(client, path, **fields):
    """A job of all the files beside a problem file."""
    files = {each.name: client.upload(each) for each in path.parent.iterdir() if each.is_file()}
    return JobSpec(**{"files": files, "problem": path.name, "solve": {"search": {"rounds": 0}}} | fields)


def tiny_case(folder, pit=None, **keys):
    """Its best plan takes the first and third blocks, and is worth 20 + 15."""
    nodes = {"mill": {"cash": "price * metal - tonnes"}}
    keys = {"parameters": {"price": 1}} | keys
    return small_case(folder, bench([4, 0, 2], [2, 1, 3]), nodes, pit or mine(), **keys)
