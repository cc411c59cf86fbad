"""Real Apache on loopback."""

import os
from contextlib import contextmanager
from pathlib import Path

from tests.support.commands import need_program
from tests.support.servers import free_port, serve_process

MODULES = Path("/usr/lib/apache2/modules")
_BASIC_MODULES = ("mpm_event", "mime", "authn_core", "authn_file", "authz_core", "authz_user", "auth_basic")
_HOSTING_MODULES = ("access_compat", "alias", "authz_groupfile", "authz_host", "dir", "env", "headers", "rewrite")
_SERVER = """
ServerRoot {folder}
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile apache.pid
ErrorLog error.log
DefaultRuntimeDir {folder}
"""
_HOSTING = """
TypesConfig /dev/null
DocumentRoot {root}
<Directory {root}>
    AllowOverride All
    Require all granted
</Directory>
"""


def serve_apache(folder, port, config, modules=()):
    """Run Apache with this configuration until the block ends. Its own files go into `folder`."""
    program = need_program("apache2", "apache2-bin")
    loads = "".join(f"LoadModule {name}_module {MODULES}/mod_{name}.so\n" for name in [*_BASIC_MODULES, *modules])
    path = folder / "apache.conf"
    path.write_text(_SERVER.format(folder=folder, port=port) + loads + config)
    return serve_process([*_not_as_root(), program, "-f", path, "-DFOREGROUND"], port)


@contextmanager
def apache_site(root, config=""):
    """Serve a folder as a shared host does, with .htaccess files in force. Yields its URL, with a final slash."""
    port = free_port()
    with serve_apache(root.parent, port, _HOSTING.format(root=root) + config, [*_HOSTING_MODULES, "setenvif"]):
        yield f"http://127.0.0.1:{port}/"


def _not_as_root():
    """Apache will not serve as root, and its user must still reach the checkout and the test's folder."""
    if os.geteuid():
        return []
    rights = ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"]
    return [need_program("setpriv", "util-linux"), "--reuid=65534", "--regid=65534", "--clear-groups", *rights]
