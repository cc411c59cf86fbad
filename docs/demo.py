"""`make demo`: serve the sample site, harvest it into demo/, validate the package and show one CRATE."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

CRATE = os.path.relpath(Path(sys.executable).with_name("crate"))
SITE = os.path.relpath(Path(__file__).parents[1] / "tests" / "site")
DEMO = Path("demo")
HUB = DEMO / "hub"
TIME_LIMIT = 180


def crate(*arguments: object) -> None:
    words = list(map(str, arguments))
    print("\n$ crate", *words, flush=True)
    if status := subprocess.run([CRATE, *words], timeout=TIME_LIMIT).returncode:
        sys.exit(status)


def wait_for(server: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + TIME_LIMIT
    while server.poll() is None and time.monotonic() < deadline:
        with socket.socket() as client:
            if client.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    sys.exit("The server did not start.")


def main() -> None:
    # Only what the last demo made: the hub may since have been given packages worth keeping.
    for leftover in (DEMO / "state", HUB / "packages" / "tide-notes", HUB / "work" / "tide-notes"):
        shutil.rmtree(leftover, ignore_errors=True)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    serve = ["serve", SITE, "--bind", f"127.0.0.1:{port}", "--state", str(DEMO / "state")]
    print("$ crate", *serve, "&", flush=True)
    with subprocess.Popen([CRATE, *serve]) as server:
        try:
            wait_for(server, port)
            crate("harvest", f"http://127.0.0.1:{port}/", "--hub", HUB, "--package", "tide-notes")
        finally:
            server.terminate()
    package = HUB / "packages" / "tide-notes"
    crate("hub", "validate", "--hub", HUB)
    crate("show", package / "metadata" / "0" / "barr.html.crate.xml")
    print(f"\nThe package is in {package}.")
    print(f"To open the workbench, run `{CRATE} hub serve --hub {HUB}` and visit http://127.0.0.1:8001/")


if __name__ == "__main__":
    main()
