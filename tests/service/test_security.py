"""Tokens, TLS, and the fence around a job's files. Every file and socket that is aimed at is the test's own."""

import json
import socket
import subprocess

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from raymine import Client, InputError, load
from raymine.formats.inputs import confined
from raymine.service import security
from raymine.service.settings import Security
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.service_pb2_grpc import JobServiceStub
from tests.cli.test_process import RAYMINE
from tests.islands.cases import need_namespaces
from tests.search.small import mine
from tests.service.certificates import write_certificates
from tests.service.servers import Server, refused, spec_of, tiny_case
from tests.simulation.conftest import Site


def listed(server, **options):
    with Client(server.address, patience=0, **options) as client:
        return list(client.list())


def test_tls_with_tokens(tmp_path, command):
    ca, cert, key = write_certificates(tmp_path / "own")
    (tmp_path / "tokens").write_text("old-secret\r\nnew-secret\r\n")
    options = "--tls-cert", cert, "--tls-key", key, "--token-file", tmp_path / "tokens"
    with Server(tmp_path, *options, RAYMINE_TOKEN="unused-secret") as server:
        assert listed(server, tls_ca=ca, token="old-secret") == listed(server, tls_ca=ca, token="new-secret") == []
        assert command(f"jobs list --server {server.address} --tls-ca {ca} --token-file tokens").status == 0
        for token in (None, "wrong-secret", "new-secre", "new-secrets", "unused-secret"):
            with refused("UNAUTHENTICATED"):
                listed(server, tls_ca=ca, token=token)
        for trust in (None, write_certificates(tmp_path / "other")[0]):
            with refused("UNAVAILABLE", "agree on TLS"):
                listed(server, tls_ca=trust, token="new-secret")

        credentials = grpc.ssl_channel_credentials(ca.read_bytes())
        with grpc.secure_channel(server.address, credentials, [("grpc.enable_http_proxy", 0)]) as channel:
            assert health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == 1
            for method in api.DESCRIPTOR.services_by_name["JobService"].methods:
                request = iter([]) if method.client_streaming else getattr(api, method.input_type.name)()
                with refused("UNAUTHENTICATED"):
                    next(getattr(JobServiceStub(channel), method.name)(request))
            with refused("UNAUTHENTICATED"):
                next(health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest()))
            with refused("UNAUTHENTICATED"):
                ProtoReflectionDescriptorDatabase(channel).get_services()
        assert server.workers()
        assert not [worker for worker in server.workers() if "RAYMINE_TOKEN" in worker.environ()]
    assert server.log("call refused", code="UNAUTHENTICATED")
    assert not [path for path in (tmp_path / "log", *server.state.glob("jobs.*")) if b"-secre" in path.read_bytes()]


def test_client_certificates(tmp_path):
    ca, cert, key = write_certificates(tmp_path / "own")
    _, other_cert, other_key = write_certificates(tmp_path / "other")
    with Server(tmp_path, "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ca) as server:
        assert listed(server, tls_ca=ca, tls_cert=cert, tls_key=key) == []
        for own in ({}, {"tls_cert": other_cert, "tls_key": other_key}):
            with refused("UNAVAILABLE"):
                listed(server, tls_ca=ca, **own)


def test_beyond_loopback_needs_tls_and_a_credential_or_the_flag(tmp_path):
    ca, cert, key = write_certificates(tmp_path)
    tls = {"cert": cert, "key": key}
    for host in ("0.0.0.0", "::", "192.0.2.1", "mine.example"):  # nothing is bound or looked up
        for files, has_tokens in (({}, False), ({}, True), (tls, False)):
            with pytest.raises(InputError, match="other machines may reach"):
                security.server_credentials(host, Security(**files), has_tokens)
        assert security.server_credentials(host, Security(**tls), True)
        assert security.server_credentials(host, Security(**tls, ca=ca), False)
        assert security.server_credentials(host, Security(insecure=True), False) is None
        assert security.client_credentials(host, Security())
    need_namespaces()
    line = ["unshare", "--net", *RAYMINE, "serve", "--listen", "0.0.0.0:0", "--state", tmp_path / "state"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "--insecure" in done.stderr, (tmp_path / "state").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--tls-cert own/tls.crt", "Give both"),
        ("--tls-cert own/tls.crt --tls-key other/tls.key", "are not a certificate and its key"),
        ("--tls-client-ca own/ca.crt", "needs TLS"),
        ("--token-file absent", "absent: it cannot be read"),
        ("--token-file empty", "must hold a token"),
        ("--max-running 0", "`--max-running` is 0"),
        ("--max-job-gb nan", "`--max-job-gb` is nan"),
        ("--listen 50051", "Give HOST:PORT"),
    ],
)
def test_faulty_settings_stop_the_server_from_starting(command, tmp_path, options, words):
    for name in ("own", "other"):
        write_certificates(tmp_path / name)
    (tmp_path / "empty").write_text("\n")
    status, _, message = command(f"serve --listen 127.0.0.1:0 --state state {options}")
    assert (status, words in message) == (2, True), message


def submit_as_it_is(server, path, **fields):
    return server.stub.SubmitJob(api.SubmitJobRequest(spec=spec_of(server.client, path, **fields)))


@pytest.mark.parametrize("key", ["blocks", "realisations", "precedence", "paths", "vary", "samples"])
def test_a_problem_reaches_no_file_but_its_own(server, tmp_path, key):
    (bait := server.state / "bait.csv").write_bytes(tiny_case(tmp_path / "bait").with_name("blocks.csv").read_bytes())
    names = [str(bait), "../../bait.csv", "../../b*.csv", "x/../../../bait.csv", "../../absent", "../*/blocks.csv"]
    for name in names:
        fields = {}
        if key == "samples":
            path, fields = tmp_path / "spec.yaml", {"solve": None, "simulation": {}}
            path.write_text(json.dumps(Site(tmp_path).spec | {"samples": name}))
        elif key == "vary":
            path, fields = tiny_case(tmp_path), {"solve": None, "study": {"kind": "SWEEP"}}
            fields["study"]["vary"] = f"mines.pit.blocks=blocks.csv,{name}"
        elif key == "paths":
            path = tiny_case(tmp_path, parameters={"price": {"paths": name}})
        else:
            pit = mine(**{key: name})
            path = tiny_case(tmp_path, {own: pit[own] for own in pit if (own, key) != ("slope", "precedence")})
        with refused("INVALID_ARGUMENT", "is outside the job's own files"):
            submit_as_it_is(server, path, **fields)


def test_a_url_is_only_a_name(server, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as bait:
        for url in (f"http://127.0.0.1:{bait.getsockname()[1]}/blocks.csv", f"file://{tmp_path}/blocks.csv"):
            with refused("INVALID_ARGUMENT", "does not exist"):
                submit_as_it_is(server, tiny_case(tmp_path, mine(blocks=url)))
        bait.setblocking(False)
        with pytest.raises(BlockingIOError):
            bait.accept()


def test_an_upload_is_placed_only_in_the_jobs_folder(server, tmp_path):
    spec = spec_of(server.client, tiny_case(tmp_path))
    for name in ("../planted", str(server.state / "planted"), "a/../../planted", "a//b", "..\\planted", "blocks.csv/a"):
        request = api.SubmitJobRequest(spec=spec)
        request.spec.files[name] = spec.files["blocks.csv"]
        with refused("INVALID_ARGUMENT"):
            server.stub.SubmitJob(request)
    assert not list(server.state.rglob("planted"))


def test_a_link_does_not_cross_the_fence(tmp_path):
    outside, path = tiny_case(tmp_path / "outside"), tiny_case(tmp_path / "job", mine(blocks="link.csv"))
    path.with_name("link.csv").symlink_to(outside.with_name("blocks.csv"))
    with (
        confined(path.parent),
        pytest.raises(InputError, match=r"problem.yaml:\d+: pit names `link.csv`, which is out"),
    ):
        load(path)
    assert load(path).block_count == 3


def test_an_uploaded_module_is_never_run(server, tmp_path):
    for name in ("sitecustomize", "numpy", "ray", "plotly"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    job = server.client.wait(submit_as_it_is(server, tiny_case(tmp_path)).job_id)
    assert (job.result.plan.figures.objective, (tmp_path / "ran").exists()) == (35, False)
    assert not [worker for worker in server.workers() if worker.cwd().startswith(str(server.state))]
