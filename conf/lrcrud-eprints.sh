#!/bin/sh
# Runs EPrints' import and export commands for a repository of type "commands" and format "eprints".
# Copy this file beside hub.toml, set the three values below, and run the service as the user that owns EPrints.
set -eu
EPRINTS_BIN=${EPRINTS_BIN:-/opt/eprints3/bin}
EPRINTS_ARCHIVE=${EPRINTS_ARCHIVE:-myarchive}
EPRINTS_USER=${EPRINTS_USER:-admin}

action=$1 scratch=$2
shift 2
case $action:${1:-} in
reserve:) ;;
*: | *:*[!0-9]*) exit 66 ;;
esac

# import_record DATASET OUTCOME [OPTION]: import record.xml and print the eprint's number.
# The importer exits with 0 even when it fails, so success is read from its output.
import_record() {
    "$EPRINTS_BIN/import" "$EPRINTS_ARCHIVE" --scripted --user "$EPRINTS_USER" ${3:-} "$1" XML "$scratch/record.xml" \
        >"$scratch/said"
    sed -n "s/^EPRINTS_IMPORT: $2 //p" "$scratch/said" | grep . || { cat "$scratch/said"; exit 1; }
}

case $action in
reserve)
    echo '<eprints xmlns="http://eprints.org/ep2/data/2.0"><eprint><title>Reserved for a package</title></eprint></eprints>' \
        >"$scratch/record.xml"
    import_record inbox ITEM_IMPORTED
    ;;
put) # NUMBER FOLDER. The importer updates the eprint whose number is in the record, so write it there.
    number=$1
    set -- "$2"/*.xml
    [ $# = 1 ] && grep -q '<eprint[ >]' "$1" ||
        { echo 'The item is not one file of EP3 XML; push with format = "eprints".' >&2; exit 65; }
    sed -E -e 's|<eprintid>[^<]*</eprintid>||g' -e "s|<eprint( [^>]*)?>|&<eprintid>$number</eprintid>|" "$1" \
        >"$scratch/record.xml"
    import_record eprint ITEM_UPDATED --update
    ;;
get) # NUMBER FOLDER
    "$EPRINTS_BIN/export" "$EPRINTS_ARCHIVE" eprint XMLFiles "$1" >"$2/item.xml"
    grep -q '<eprint[ >]' "$2/item.xml" || exit 66
    ;;
delete) # NUMBER
    "$EPRINTS_BIN/toolbox" "$EPRINTS_ARCHIVE" removeEprint --eprint "$1"
    ;;
*)
    echo "Unknown action $action; choose from reserve, put, get, delete." >&2
    exit 64
    ;;
esac
