"""Servers and proxies on loopback that refuse, and settings that cannot work."""

import shutil
import socket
import ssl
import subprocess
import threading

import pytest
from archive.loopback_archive import DATA, GBM, RESPONSE, Archive
from instruments import simulated_files as sim

import bayesline as bl
from bayesline.archive.heasarc import Trigger

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")


@pytest.mark.parametrize(
    ("asked", "pause"),
    [
        ("45", 45),
        ("Sat, 02 Jan 2010 06:01:30 GMT", 90),
        ("Sat Jan  2 06:00:07 2010", 7),
        ("Sat, 02 Jan 2010 05:00:00 GMT", 0.5),
        ("soon", 0.5),
    ],
)
def test_retry_after_is_honoured(archive, asked, pause):
    archive.faults[DATA] = [(429, asked)]
    assert not bl.fetch(sim.BURST, base_url=archive.url).failed
    assert archive.pauses == [pause]


def test_retry_after_also_holds_for_the_next_file(archive):
    archive.faults[GBM + RESPONSE] = [(503, "12")]
    assert len(list(bl.fetch(sim.BURST, base_url=archive.url, retries=0))) == 1
    assert archive.pauses == [12]


def stopped(url, triggers=range(1, 7), **options):
    """The one warning of a run that stopped, in which every trigger is accounted for."""
    with pytest.warns(bl.BayeslineWarning) as caught:
        fetched = bl.fetch(triggers, base_url=url, **options)
    assert {each["trigger"] for each in fetched.failed} == set(fetched.files)
    (message,) = (str(each.message) for each in caught if "stopped" in str(each.message))
    assert "\n" not in message
    return message


@pytest.mark.parametrize(
    ("fault", "requests", "cause"),
    [(403, 3, "HTTP 403"), (429, 5, "HTTP 429"), ((503, "3600"), 1, "wait of 3,600 s")],
)
def test_a_server_that_refuses_is_left_alone(archive, fault, requests, cause):
    archive.faults = {Trigger.parse(number).remote: [fault] * 9 for number in range(1, 7)}
    assert cause in stopped(archive.url)
    assert len(archive.requests) == requests


def test_refused_files_count_though_listings_are_served(archive):
    paths = [f"{Trigger.parse(n).remote}sherb_bfits_2_{n}.fits.gz" for n in range(1, 7)]
    archive.files, archive.faults = dict.fromkeys(paths, b""), {path: [403] for path in paths}
    assert "refused 3 requests" in stopped(archive.url)
    assert len(archive.requests) == 6


def test_scattered_refusals_stop_nothing(archive):
    archive.faults = {Trigger.parse(number).remote: [403] for number in range(1, 5)}
    fetched = bl.fetch([1, 2, 105, 3, 4, sim.BURST], base_url=archive.url)
    assert (len(fetched.failed), len(list(fetched))) == (4, 3)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("HTTP_PROXY", "ftp://me:secret@{host}", "proxy setting HTTP_PROXY"),
        ("https_proxy", "http://me:secret@127.0.0.1:port", "proxy setting https_proxy"),
        ("SSL_CERT_FILE", "{folder}/missing.pem", "missing.pem: No such file"),
        ("SSL_CERT_FILE", __file__, "it holds none"),
    ],
)
def test_a_malformed_setting_is_named(archive, monkeypatch, tmp_path, name, value, cause):
    monkeypatch.setenv("no_proxy", "")
    host = f"127.0.0.1:{archive.server_port}"
    monkeypatch.setenv(name, value.format(host=host, folder=tmp_path))
    with pytest.raises(bl.InputError, match=f"(?i){cause}") as caught:
        bl.fetch(105, base_url=archive.url)
    assert "secret" not in str(caught.value) and not archive.requests


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_that_refuses_is_named(archive, monkeypatch, scheme):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("ALL_PROXY", f"http://me:secret@127.0.0.1:{archive.server_port}")
    message = stopped(archive.url.replace("http", scheme))
    assert "407" in message and "ALL_PROXY" in message and "secret" not in message
    assert len(archive.requests) == 1


def test_a_proxy_that_is_down_is_named(archive, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{ours.getsockname()[1]}")
        assert "through the proxy in HTTP_PROXY" in stopped(archive.url, retries=0, timeout=1)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_untrusted_certificate_is_explained_and_the_advice_works(files, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    words = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext"
    command = [*words.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Archive() as server:
        server.files, url = files, server.url.replace("http", "https")
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            assert "name its certificate in SSL_CERT_FILE" in stopped(url)
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            assert len(list(bl.fetch(105, base_url=url))) == 1
        finally:
            server.shutdown()
