"""MIX, textMD and audioMD records."""

TECHNICAL_ROOTS = {
    "MIX": "{http://www.loc.gov/mix/v20}mix",
    "textMD": "{info:lc/xmlns/textMD-v3}textMD",
    "audioMD": "{http://www.loc.gov/audioMD/}AUDIOMD",
}
