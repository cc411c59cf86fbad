"""Finding and starting a tool that is a set of jars and a small worker of ours."""

import functools
import hashlib
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from crate_plugins.programs import package_command
from crate_server.analysis import ToolMissing, Worker

HERE = Path(__file__).parent
JDK_INSTALL = package_command("default-jdk-headless maven", "openjdk maven")


@dataclass(frozen=True)
class JavaTool:
    """A Java tool. `source` is its worker's main class, beside its pom; `main_jar` matches the jar with its version.

    `shared` names the classes in this folder that the worker uses besides WorkerLoop.
    """

    name: str
    source: Path
    main_jar: str
    shared: tuple[str, ...] = ()

    @property
    def default_home(self) -> Path:
        from platformdirs import user_data_path

        return user_data_path("crate-server") / "tools" / self.name

    @property
    def sources(self) -> list[Path]:
        shared = [HERE / f"{name}.java" for name in ("WorkerLoop", *self.shared)]
        return [*shared, *sorted(self.source.parent.glob("*.java"))]

    @functools.cached_property
    def classes_name(self) -> str:
        """A new release of ours never runs the classes that an old one compiled."""
        return "classes-" + hashlib.sha256(b"".join(path.read_bytes() for path in self.sources)).hexdigest()[:12]

    def locate(self, home: Path | None) -> "Installation":
        folder = home or self.default_home
        jars = [jar for place in ("lib", "bin", ".") for jar in sorted((folder / place).glob("*.jar"))]
        # The tool's own core comes first, because other jars bundle copies of it.
        jars.sort(key=lambda jar: (not jar.name.startswith(f"{self.name}-core-"), jar.name.startswith(f"{self.name}-")))
        version = next((match[1] for jar in jars if (match := re.fullmatch(self.main_jar, jar.name))), None)
        install = f"crate tools install {self.name}"
        if not version and home:
            raise ToolMissing(f"its home holds no {self.name.upper()} jars")
        if not version:
            prepared = find_java() and shutil.which("mvn")
            raise ToolMissing("it is not installed", install if prepared else f"{JDK_INSTALL} && {install}")
        if not (java := find_java()):
            raise ToolMissing("Java is not installed", JDK_INSTALL)
        return Installation(self, folder, java, jars, version)


@dataclass(frozen=True)
class Installation:
    """A Java tool as it was found on this machine."""

    tool: JavaTool
    home: Path
    java: str
    jars: list[Path]
    version: str

    @property
    def class_path(self) -> str:
        return os.pathsep.join(map(str, self.jars))

    @property
    def files(self) -> list[Path]:
        """Those whose change is an upgrade. A folder changes when a jar comes or goes."""
        own = [jar for jar in self.jars if jar.name.startswith(self.tool.name) or "-hul-" in jar.name]
        return [self.jars[0].parent, *own, *self.tool.sources]

    def worker(self, memory: int, *arguments: str | Path) -> Worker:
        """The heap gets half of `memory`. Java cannot open every name, so it is given plain ones."""
        heap = f"{max(memory // 2**21, 16)}m"
        classes = self.home / self.tool.classes_name
        words = ["/bin/sh", HERE / "launch.sh", self.java, heap, self.class_path, classes, self.tool.source, *arguments]
        return Worker(list(map(str, words)), plain_names=True)


def find_java() -> str | None:
    java_home = os.environ.get("JAVA_HOME")
    return (shutil.which(f"{java_home}/bin/java") if java_home else None) or shutil.which("java")
