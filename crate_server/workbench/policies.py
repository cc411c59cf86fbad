"""What the browser is told to allow. These headers, not any filtering of ours, contain archived content."""

from werkzeug.wrappers import Request

LOCKED_DOWN = "sandbox allow-downloads; default-src 'none'; style-src 'self'; img-src 'self'"
NOTICE_POLICY = "sandbox allow-downloads allow-scripts; default-src 'none'; style-src 'self'; script-src 'self'"
"""For our own page in the replay's frame. It has no origin, so the site's scripts cannot use its right to download."""
_INLINE = "data: blob: 'unsafe-inline' 'unsafe-eval'"
DEFAULT_HEADERS = {
    "Content-Security-Policy": LOCKED_DOWN,
    # Closes what a policy leaves open, such as WebRTC and preconnecting, in the browsers that know it.
    "Connection-Allowlist": "(response-origin); redirects=allow; webrtc=block",
    "X-DNS-Prefetch-Control": "off",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    # A withdrawn file must not live on in a browser's cache.
    "Cache-Control": "no-store",
}


def page_policy(frames: str = "'none'", *, connections: str = "") -> str:
    """For the workbench's own pages, which have no inline script or style."""
    own = "; ".join(f"{kind}-src 'self'" for kind in ("script", "style", "img", "media", "connect"))
    own = f"{own} {connections}".rstrip()
    return f"default-src 'none'; {own}; frame-src {frames}; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"


def replay_policy(request: Request, prefix: str, *, scripts: bool, report_to: str) -> str:
    """No origin, and no request for anything but the snapshot below `prefix`."""
    sandbox = "sandbox allow-forms allow-scripts" if scripts else "sandbox allow-forms"
    return f"{sandbox}; {_confined_to(source_below(request, prefix), report_to)}"


def origin_policy(request: Request, domain: str, workbench_host: str, *, report_to: str) -> str:
    """No request for anything but the snapshot's hosts, no other window, and no parent but the workbench."""
    own = origin_sources(domain)
    # A browser that does not say where a page will be shown may be showing it outside the frame.
    rights = " allow-same-origin allow-scripts" if "Sec-Fetch-Dest" in request.headers else ""
    return f"sandbox allow-forms{rights}; {_confined_to(own, report_to)}; frame-ancestors http://{workbench_host} {own}"


def origin_sources(domain: str) -> str:
    return f"http://{domain} http://*.{domain}"


def origin_allowlist(domain: str) -> str:
    return f'(response-origin "http://{domain}" "http://*.{domain}"); redirects=allow; webrtc=block'


def _confined_to(sources: str, report_to: str) -> str:
    return f"default-src {sources} {_INLINE}; form-action {sources}; base-uri {sources}; report-uri {report_to}"


def source_below(request: Request, prefix: str) -> str:
    """A policy cannot name an IPv6 address or an underscore. AccessControl refuses what then reaches the workbench."""
    host = request.headers["Host"]
    return "'self'" if host.startswith("[") or "_" in host else host + prefix
