#!/bin/sh
# Runs DSpace's import and export commands for a repository of type "commands" and format "dspace-saf".
# Copy this file beside hub.toml, set the two values below, and run the service as the user that owns DSpace.
set -eu
DSPACE=${DSPACE:-/dspace/bin/dspace}
DSPACE_EPERSON=${DSPACE_EPERSON:-admin@example.org}

action=$1 scratch=$2
shift 2
case $action in
reserve) # COLLECTION. The placeholder is an archived item, because only those have handles.
    mkdir -p "$scratch/saf/item"
    : >"$scratch/saf/item/contents"
    echo '<dublin_core><dcvalue element="title" qualifier="none">Reserved for a package</dcvalue></dublin_core>' \
        >"$scratch/saf/item/dublin_core.xml"
    "$DSPACE" import --add -e "$DSPACE_EPERSON" -c "$1" -s "$scratch/saf" -m "$scratch/map" >&2
    cut -d ' ' -f 2 "$scratch/map"
    ;;
put) # HANDLE FOLDER COLLECTION
    handle=$1 folder=$2 collection=$3
    # The item is the shallowest folder with a dublin_core.xml: saf/item_000 in a hub's export, 1 in DSpace's.
    set -- "$folder"/dublin_core.xml
    [ -f "$1" ] || set -- "$folder"/*/dublin_core.xml
    [ -f "$1" ] || set -- "$folder"/*/*/dublin_core.xml
    [ $# = 1 ] && [ -f "$1" ] ||
        { echo 'This is not one item in the Simple Archive Format; push with format = "dspace-saf".' >&2; exit 65; }
    mkdir "$scratch/saf"
    mv "$(dirname "$1")" "$scratch/saf/item"
    # If this file stayed, DSpace would replace the item's handle with the one in the file.
    rm -f "$scratch/saf/item/handle"
    echo "item $handle" >"$scratch/map"
    "$DSPACE" import --replace -e "$DSPACE_EPERSON" -c "$collection" -s "$scratch/saf" -m "$scratch/map"
    ;;
get) # HANDLE FOLDER
    "$DSPACE" export -t ITEM -i "$1" -d "$2" -n 1
    # That export lacks the access policies, which a push must see in order to keep them. The AIP's METS has them.
    "$DSPACE" packager -d -u -t AIP -o manifestOnly=true -e "$DSPACE_EPERSON" -i "$1" "$2/1/dspace-policies.xml"
    ;;
delete) # HANDLE
    echo "item $1" >"$scratch/map"
    "$DSPACE" import --delete -e "$DSPACE_EPERSON" -m "$scratch/map"
    ;;
*)
    echo "Unknown action $action; choose from reserve, put, get, delete." >&2
    exit 64
    ;;
esac
