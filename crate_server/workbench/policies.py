"""What the browser is told to allow. These headers, not any filtering of ours, contain archived content."""

from werkzeug.wrappers import Request

LOCKED_DOWN = "sandbox allow-downloads; default-src 'none'; style-src 'self'; img-src 'self'"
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


def page_policy(frames: str = "'none'") -> str:
    """For the workbench's own pages, which have no inline script or style."""
    own = "; ".join(f"{kind}-src 'self'" for kind in ("script", "style", "img", "media", "connect"))
    return f"default-src 'none'; {own}; frame-src {frames}; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"


def replay_policy(request: Request, prefix: str, *, scripts: bool) -> str:
    """No origin, and no request for anything but the snapshot below `prefix`."""
    own = source_below(request, prefix)
    sandbox = "sandbox allow-forms allow-scripts" if scripts else "sandbox allow-forms"
    return f"{sandbox}; default-src {own} data: blob: 'unsafe-inline' 'unsafe-eval'; form-action {own}; base-uri {own}"


def source_below(request: Request, prefix: str) -> str:
    """A policy cannot name an IPv6 address or an underscore. AccessControl refuses what then reaches the workbench."""
    host = request.headers["Host"]
    return "'self'" if host.startswith("[") or "_" in host else host + prefix
