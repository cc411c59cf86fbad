"""Stand-ins for the command lines of DSpace and EPrints. They follow those programs' source.

Run as `stand_in_commands.py STORE PROGRAM ARGUMENTS...`. Only the standard library is used, so that it starts quickly.
A file STORE/fail makes that many of the next imports fail as the product would.
"""

import argparse
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

EP3 = "{http://eprints.org/ep2/data/2.0}"
PREFIX = "123456789"
COLLECTION = f"{PREFIX}/2"


def is_failing(store):
    left = int((store / "fail").read_text()) if (store / "fail").exists() else 0
    if left:
        (store / "fail").write_text(str(left - 1))
    return left > 0


def next_number(store):
    with (store / "counter").open("a") as counter:
        counter.write("+")
        return 100 + counter.tell()


def dspace(store, arguments):
    parser = argparse.ArgumentParser()
    if arguments[0] == "packager":
        assert arguments[1:7] == ["-d", "-u", "-t", "AIP", "-o", "manifestOnly=true"]
        Path(arguments[-1]).write_text(dspace_manifest(dspace_item(store, arguments[-2])), "utf-8")
        return
    if arguments[0] == "export":
        for option in "tidn":
            parser.add_argument(f"-{option}", required=True)
        given = parser.parse_args(arguments[1:])
        target = shutil.copytree(dspace_item(store, given.i), Path(given.d, given.n))
        (target / "policies").unlink(missing_ok=True)  # An export does not show them.
        (target / "handle").write_text(f"{given.i}\n")
        (target / "collections").write_text(f"{COLLECTION}\n")
        return
    parser.add_argument("-e", required=True)
    parser.add_argument("-m", required=True, type=Path)
    parser.add_argument("-c")
    parser.add_argument("-s", type=Path)
    for action in ("add", "replace", "delete"):
        parser.add_argument(f"--{action}", dest="action", action="store_const", const=action)
    given = parser.parse_args(arguments[1:])
    if given.action != "delete" and given.c != COLLECTION:
        sys.exit(f"java.lang.IllegalArgumentException: Cannot resolve {given.c} to collection\n\tat org.dspace.X")
    if is_failing(store):
        sys.exit("java.lang.Exception: Error committing changes to database\n\tat org.dspace.X")
    if given.action == "add":
        with given.m.open("x") as mapfile:
            for source in given.s.iterdir():
                number = next_number(store)
                dspace_ingest(source, store / str(number))
                mapfile.write(f"{source.name} {PREFIX}/{number}\n")
        print("Elapsed time: 0 secs")
        return
    for name, handle in map(str.split, given.m.read_text().splitlines()):
        item = dspace_item(store, handle)
        if given.action == "replace":
            assert not (given.s / name / "handle").exists(), "the item would get the handle in this file"
            dspace_ingest(given.s / name, store / "incoming")
        shutil.rmtree(item)
        if given.action == "replace":
            (store / "incoming").rename(item)


def dspace_manifest(item):
    """The METS of an AIP. `policies` has a line for each file that is not public, and a nameless one for the item."""
    lines = (item / "policies").read_text().splitlines() if (item / "policies").exists() else []
    policies = dict(line.split("\t") for line in lines)
    names = [line.split("\t")[0] for line in (item / "contents").read_text().splitlines()]
    sections = []
    for number, name in enumerate(["", *names]):
        policy = policies.get(name, "")
        audience = "REPOSITORY MGR" if "Administrator" in policy else "GENERAL PUBLIC"
        start = f' start-date="{policy}"' if policy[:1].isdigit() else ""
        sections.append(
            f'<amdSec ID="amd_{number}"><RightsDeclarationMD xmlns="http://cosimo.stanford.edu/sdr/metsrights/">'
            f'<Context CONTEXTCLASS="{audience}"{start}><Permissions DISPLAY="true"/></Context></RightsDeclarationMD>'
            f'<field xmlns="http://www.dspace.org/xmlns/dspace/dim" element="title">{name}</field></amdSec>'
        )
    files = "".join(f'<file ADMID="amd_{number}"/>' for number in range(1, len(names) + 1))
    return (
        f'<mets xmlns="http://www.loc.gov/METS/">{"".join(sections)}<fileSec><fileGrp>{files}</fileGrp></fileSec>'
        '<structMap><div ADMID="amd_0"/></structMap></mets>'
    )


def dspace_item(store, handle):
    item = store / handle.removeprefix(f"{PREFIX}/")
    return item if item.is_dir() else sys.exit(f"java.lang.Exception: The item {handle} could not be resolved")


def dspace_ingest(source, item):
    """Only what `contents` lists is kept, and DSpace adds fields of its own."""
    item.mkdir()
    record = ElementTree.parse(source / "dublin_core.xml")
    assert record.getroot().tag == "dublin_core"
    for name, qualifier, text in (
        ("date", "accessioned", "2026-01-05T10:00:00Z"),
        ("identifier", "uri", f"https://hdl.example/{PREFIX}"),
        ("description", "provenance", "Made available in a stand-in"),
    ):
        ElementTree.SubElement(record.getroot(), "dcvalue", element=name, qualifier=qualifier).text = text
    record.write(item / "dublin_core.xml", "utf-8")
    for other in source.glob("metadata_*.xml"):
        shutil.copy(other, item)
    lines = []
    policies = []
    for name, *options in (line.split("\t") for line in (source / "contents").read_text().splitlines() if line):
        (item / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source / name, item / name)
        bundle = next((option for option in options if option.startswith("bundle:")), "bundle:ORIGINAL")
        lines.append(f"{name}\t{bundle}\n")
        policies += (f"{name}\t{option}\n" for option in options if option.startswith("permissions:"))
    (item / "policies").write_text("".join(policies))
    (item / "contents").write_text("".join(lines))


def eprints_import(store, arguments):
    """Ends with status 0 whatever happens, and an update removes the documents before it adds the new ones."""
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="+")
    parser.add_argument("--user", required=True)
    parser.add_argument("--scripted", action="store_true", required=True)
    parser.add_argument("--update", action="store_true")
    given = parser.parse_intermixed_args(arguments)
    _archive, _dataset, plugin, file = given.words
    assert plugin == "XML"
    print("EPRINTS_IMPORT: BEGIN")
    for record in ElementTree.parse(file).getroot().iterfind(f"{EP3}eprint"):
        number = record.findtext(f"{EP3}eprintid")
        is_update = given.update and (store / f"{number}.xml").exists()
        number = number if is_update else str(next_number(store))
        failing = is_failing(store)
        for part in record.findall(f"{EP3}eprintid") + (record.findall(f"{EP3}documents") if failing else []):
            record.remove(part)
        ElementTree.SubElement(record, f"{EP3}eprintid").text = number
        ElementTree.ElementTree(record).write(store / f"{number}.xml", "utf-8")
        if failing:
            print("Unhandled exception in Import::XML: no space left", file=sys.stderr)
        else:
            print(f"EPRINTS_IMPORT: ITEM_{'UPDATED' if is_update else 'IMPORTED'} {number}")
    print("EPRINTS_IMPORT: DONE")


def eprints_export(store, arguments):
    _archive, _dataset, plugin, number = arguments
    assert plugin == "XMLFiles"
    record = store / f"{number}.xml"
    text = f'<eprints xmlns="{EP3[1:-1]}">{record.read_text("utf-8") if record.exists() else ""}</eprints>'
    sys.stdout.buffer.write(f"<?xml version='1.0' encoding='utf-8'?>\n{text}\n".encode())


def eprints_toolbox(store, arguments):
    assert arguments[1:3] == ["removeEprint", "--eprint"]
    (store / f"{arguments[3]}.xml").unlink()


if __name__ == "__main__":
    ElementTree.register_namespace("", EP3[1:-1])
    programs = {"dspace": dspace, "import": eprints_import, "export": eprints_export, "toolbox": eprints_toolbox}
    programs[sys.argv[2]](Path(sys.argv[1]), sys.argv[3:])
