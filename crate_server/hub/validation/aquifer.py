"""The Aquifer guidelines for MODS, as far as the ECHO Dep validator checks them."""

from collections.abc import Iterator

from lxml import etree

from crate_server.hub.mets.profile import PREFIXES

_DATES = "mods:originInfo/*[contains(local-name(), 'date') or contains(local-name(), 'Date')]"
# Each with the XPath that is true of a record that breaks the rule.
_CHECKS = (
    ("mods-title", "not(mods:titleInfo/mods:title[normalize-space()])", "has no title"),
    ("mods-resource-type", "not(mods:typeOfResource)", "has no typeOfResource"),
    ("mods-key-date", f"count({_DATES}[@keyDate='yes']) != 1", "does not have exactly one keyDate"),
    ("mods-physical", "count(mods:physicalDescription) != 1", "does not have exactly one physicalDescription"),
    ("mods-physical", "count(mods:physicalDescription/mods:digitalOrigin) != 1", "does not have one digitalOrigin"),
    ("mods-physical", "not(mods:physicalDescription/mods:internetMediaType)", "has no internetMediaType"),
    ("mods-url", "count(mods:location/mods:url[@usage='primary display']) != 1", "does not have one primary URL"),
    ("mods-rights", "not(mods:accessCondition[@type='useAndReproduction'])", "has no terms of use and reproduction"),
    ("mods-record-info", "count(mods:recordInfo) != 1", "does not have exactly one recordInfo"),
    (
        "mods-record-info",
        "not(mods:recordInfo/mods:languageOfCataloging/mods:languageTerm[@authority])",
        "has no language of cataloguing with an authority",
    ),
    ("mods-name", "mods:name[not(mods:namePart)]", "has a name without a namePart"),
    (
        "mods-authority",
        "(mods:genre | mods:classification | .//*[@type='code'])[not(@authority)]",
        "has a genre, classification or code without an authority",
    ),
    ("mods-typed", "mods:identifier[not(@type)]", "has an identifier without a type"),
    ("mods-typed", "mods:relatedItem[not(@type or @otherType)]", "has a relatedItem without a type"),
    ("mods-subject", "mods:subject[not(*)]", "has an empty subject"),
    (
        "mods-language",
        "mods:language[not(mods:languageTerm[@type='text'] and mods:languageTerm[@type='code'])]",
        "has a language that is not given both as text and as a code",
    ),
    ("mods-place", "mods:originInfo/mods:place[not(mods:placeTerm[@type='text'])]", "has a place without text"),
)


def aquifer_faults(record: etree._Element) -> Iterator[tuple[str, str]]:
    """Each rule that a MODS record breaks, and how."""
    return ((rule, message) for rule, broken, message in _CHECKS if record.xpath(broken, namespaces=PREFIXES))
