# Usage: sh launch.sh JAVA HEAP JARS CLASSES SOURCE [ARGUMENT...]
# Starts the worker in SOURCE, compiling it first if the folder CLASSES does not exist.
set -eu
java=$1 heap=$2 jars=$3 classes=$4 source=$5
shift 5
scratch=${TMPDIR:-/tmp}
export LC_ALL=C.UTF-8

if [ ! -d "$classes" ]; then
  classes=$(mktemp -d "$scratch/classes.XXXXXX")
  "$java" -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData -m jdk.compiler/com.sun.tools.javac.Main \
    -nowarn -proc:none -encoding UTF-8 -cp "$jars" -d "$classes" \
    -sourcepath "$(dirname "$0")" "$(dirname "$source")"/*.java >&2 || {
    echo "The worker could not be compiled; that needs a JDK, not only a Java runtime." >&2
    exit 1
  }
fi

exec "$java" "-Xmx$heap" -Xms16m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData \
  -XX:+ExitOnOutOfMemoryError -XX:+DisplayVMOutputToStderr "-XX:ErrorFile=$scratch/java-%p.log" \
  -Djava.awt.headless=true "-Djava.io.tmpdir=$scratch" -cp "$classes:$jars" "$(basename "$source" .java)" "$@"
