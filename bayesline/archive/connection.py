"""The HTTP client, and what to tell a user whose proxy or certificate setting is at fault."""

from __future__ import annotations

import os
import ssl
import urllib.request

import httpx

from bayesline.errors import InputError
from bayesline.version import __version__


def open_client(timeout: float) -> httpx.Client:
    """Return a client with the environment's proxies and certificates."""
    headers = {"User-Agent": f"bayesline/{__version__}"}
    try:
        return httpx.Client(
            timeout=timeout, headers=headers, follow_redirects=True, max_redirects=5
        )
    except OSError as error:
        cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot read certificates from {_certificates()}: {cause}") from None
    except ImportError:
        raise InputError(
            f"the SOCKS proxy in {_proxy_settings()} needs: pip install 'httpx[socks]'"
        ) from None
    except (ValueError, httpx.InvalidURL):
        # The error's own words are left out, as they may hold the proxy's password.
        raise InputError(
            f"cannot use the proxy setting {_proxy_settings('no')}: "
            "a proxy is written http://HOST:PORT, and NO_PROXY lists host names"
        ) from None


def setting_at_fault(error: BaseException) -> str:
    """Return the advice for an error that only another setting can mend, or else ""."""
    if isinstance(error, httpx.ProxyError) and str(error).startswith(("403", "407")):
        return proxy_refusal(str(error))
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"the server's certificate is not trusted by {_certificates()} "
                f"({cause.verify_message}). If your network has its own authority, "
                "name its certificate in SSL_CERT_FILE"
            )
        cause = cause.__cause__ or cause.__context__
    return ""


def proxy_refusal(status: str) -> str:
    """Return the advice for a proxy that answers with `status`."""
    return f"the proxy refused ({status}): check {_proxy_settings()}, and its user and password"


def through_proxy(url: str) -> str:
    """Return words that name the proxy's setting if `url` is reached through one, or else ""."""
    parts, proxies = httpx.URL(url), urllib.request.getproxies()
    if proxies.keys() & {parts.scheme, "all"} and not urllib.request.proxy_bypass(parts.host):
        return f" through the proxy in {_proxy_settings()}"
    return ""


def _proxy_settings(*more: str) -> str:
    known = [f"{scheme}_proxy" for scheme in ("http", "https", "all", *more)]
    names = sorted(name for name, value in os.environ.items() if value and name.lower() in known)
    return " or ".join(names) or "the system's settings"


def _certificates() -> str:
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        if path := os.environ.get(name):
            return f"{name}={path}"
    return "the usual authorities"
