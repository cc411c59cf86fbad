"""The script that apache-mod_wsgi.conf names. Install as /etc/crate/crate.wsgi."""

import logging
import os

from crate_server import create_app

# Where `crate tools install` put JHOVE and DROID.
os.environ.setdefault("XDG_DATA_HOME", "/opt/crate/share")
# Warnings and tool failures go to Apache's error log.
logging.basicConfig(level=logging.WARNING)

application = create_app(config="/etc/crate/crate.toml")
